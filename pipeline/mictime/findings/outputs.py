"""What aligned audio and editors' timelines could not keep, or had to assume."""

from mictime.findings.finding import Kind

_OTHER_TAKE = (
    "the files' lengths differ from those that were solved. The result holds only if each file begins "
    "at the same sample as before, with no recorder restarted. "
)


class Aligning(Kind):
    UNTIMED = (
        "{name}: has no start time in the result, so it is kept but not aligned: "
        "it begins with the reference microphone"
    )
    OTHER_GROUP = (
        "{names}: aligned with each other, but nothing ties them to the other files, so the first of them "
        "is made to begin with the reference microphone"
    )
    STRANGER = "{name}: is not in the result, and is left out"
    UNHEARD = "{name}: did not hear the chosen sound, so only its clock is corrected"
    BY_ORDER = (
        "the files' names are not the result's, so they were matched in order: {files[0]} is taken for "
        "{rows[0]}, {files[1]} for {rows[1]}"
    )
    OTHER_TAKE = _OTHER_TAKE + "By the end, uncertain drift may add ±{slip_us:.0f} µs"
    OTHER_TAKE_NO_DRIFT = (
        _OTHER_TAKE + "Drift was not estimated, so the channels may slide apart by milliseconds a minute"
    )
    TREBLE_LOST = (
        "{names}: recorded at up to {highest_hz} Hz, but aligned at the reference's sample rate of "
        "{rate_hz} Hz, which loses the treble above {kept_khz:.1f} kHz; add --rate max to keep it"
    )
    CLIPPED = (
        "{name}: {count} samples went over full scale, by up to {over_db:.1f} dB, and were clipped; "
        "--format float keeps them"
    )
    CHANNEL_A_CLIP = (
        "{name} has a channel for each clip, {channels} in all; "
        "add --split for one file for each recorder, with its clips joined"
    )


class Editing(Kind):
    UNTIMED = "{names}: no start time, so put after the end of the timeline, not in sync with anything"
    OTHER_GROUP = (
        "{names}: in sync with each other, but nothing ties them to the other files, so they are put after "
        "those, at {at_s:.0f} s"
    )
    WHOLE_FRAMES = (
        "Final Cut XML holds whole frames and no drift, so at {frame_rate:.5g} frames a second a clip "
        "is up to {error} from its true place ({name}); .otio, .rpp and aligned audio are exact"
    )
    MISSING = (
        "{names}: not found, so any picture and timecode are left out; name the files where they are now"
    )
