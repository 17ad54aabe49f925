"""What the geometric fit could not settle, and what it set aside or assumed."""

from mictime.findings.finding import Kind


class Unsolved(Kind):
    """Why a result is not `solved`."""

    FEW_MICROPHONES = (
        "{mics} microphones are too few to separate clock offset from flight time; next time let each "
        "recorder play the reference.wav of `mictime chirp` once, or clap beside each (docs/recording.md)"
    )
    FEW_ENTRIES = (
        "{mics} microphones and {sounds} sounds give too few arrivals to fix one geometry, so flight time "
        "stays in the start times; {advice}"
    )
    NO_GEOMETRY = (
        "no geometry fits the arrivals well; check that the microphones stood still, and that sounds from "
        "many different places had a clear path to them"
    )
    FEW_PLACES = (
        "the sounds come from too few different places to check a geometry; record some from more places"
    )
    MAY_BE_LUCK = "{mics} microphones and {sounds} sounds are too few to check a geometry; {advice}"
    WEAK_LAYOUT = (
        "this layout cannot separate flight time from clock offset; it needs sounds from more varied places: "
        "among the microphones and around them, high and low"
    )
    RIVALS = "several different layouts fit the arrivals equally well; {advice}"
    LOST_OPENING = (
        "the first {count} sounds disagree with the rest, as if a recorder dropped samples after them; "
        "add microphones to show which, or leave those sounds out if they are strays"
    )
    AMBIGUOUS = (
        "the sounds could be paired between recordings in another way; make them at irregular intervals"
    )


class Advice(Kind):
    MORE_MICROPHONES = (
        "for microseconds use at least 6 microphones (each channel of a stereo recorder counts) and 20 "
        "sounds, or 5 at known positions, or give the positions of 10 or more sounds"
    )
    MORE_SOUNDS = (
        "use {count} or more sounds from different places, or add microphones, or give known positions"
    )
    MORE_THAN_SURVEYED = "use {count} or more sounds from different places, or add microphones"


class Fitting(Kind):
    """Warnings about a fit that stands."""

    LOST_SOUNDS = "too few good arrivals to place sound {numbers}; the rest stand, so repeat only if needed"
    MANY_OUTLIERS = (
        "{name}: {share:.0%} of its arrivals were set aside; check whether it was moved, covered or "
        "dropped samples"
    )
    WILD_DRIFT = (
        "{name}: a drift of {drift_ppm:.0f} ppm is more than clocks have; check its sample rate, and "
        "whether it moved"
    )
    LATE_OPENING = (
        "{name}: its first arrivals are {late_ms:.3f} ms late, from an echo or from samples dropped after "
        "them, and the intervals allow for both; begin with sounds from different places"
    )
    LOOSE_CLOCK = (
        "{name}: the sounds that it heard cannot separate its start from its distance, so its start is only "
        "coarse; make some sounds near it and beyond it"
    )
    IN_LINE = (
        "the microphones lie in one line, so each source is placed only by its distance from that line (y); "
        "the times are unaffected, and a microphone off the line would fix the rest"
    )
    LEVEL_SOUNDS = (
        "the sounds were made at one height, so a microphone may be above or below them (z); "
        "the times are unaffected, and a few sounds at other heights would settle it"
    )
    IN_PLANE = (
        "the microphones lie in one plane, so a source may be on either side of it (z); the times are "
        "unaffected, and a microphone raised above the others would settle it"
    )
    WRONG_POSITIONS = (
        "the given positions are up to {apart_mm:.0f} mm from where the arrivals put them, so they were "
        "corrected; check them and the temperature, or give their tolerance"
    )
    WIND = (
        "the scene seems to be outdoors, so the intervals allow for a breeze of {wind_m_s:g} m/s, which "
        "can move a start by {most_ms:.2g} ms; give the most that there was with --wind, or 0 for still air"
    )
    WRONG_EMISSION_GAPS = (
        "many of the given emission gaps disagree with the arrivals and were set aside; check them"
    )


class Conflict(Kind):
    """Two kinds of evidence that cannot both be right."""

    DISAGREE = (
        "{first} and {second} give different starts for {names}, so the intervals hold both; make sounds "
        "from more varied places, among the microphones and around them"
    )


class Unrefined(Kind):
    """What the paper's methods could not use or reach."""

    INCOMPLETE = "{method} left out {count} sounds with missing entries; the method auto uses them"
    IGNORED = "{method} ignores drift, shared clocks, and known positions and gaps; the method auto uses them"
    DIVERGED = "every start of {method} diverged; use more, or the method auto"
    UNCONFIRMED = (
        "no geometry confirms the times from {method}, which cannot cope with noise; use the method auto"
    )
