"""MkDocs hooks that let the same Markdown be read in a clone and on the site."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.utils import get_relative_url

DOCS = Path(__file__).resolve().parent
UPWARD_LINK = re.compile(r"(?<=\]\()(\.\./[^)#]+)[^)]*")
CODE_IN_A_LINE = re.compile(r"`[^`\n]+`")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Give each file outside docs/ that a page links to a page of its own, which lists it."""

    def listed(page: File, link: re.Match[str]) -> str:
        target = ((DOCS / page.src_uri).parent / link[1]).resolve()
        if target.is_relative_to(DOCS) or not target.is_file():
            return link[0]
        name = target.relative_to(DOCS.parent).as_posix()
        uri = f"files/{name}.md"
        if uri not in files.src_uris:
            listing = f"# {name}\n\n````{target.suffix[1:]}\n{target.read_text(encoding='utf-8')}\n````\n"
            files.append(File.generated(config, uri, content=listing, inclusion=InclusionLevel.NOT_IN_NAV))
        return get_relative_url(uri, page.src_uri)

    for page in files.documentation_pages():
        page.content_string = UPWARD_LINK.sub(lambda link, page=page: listed(page, link), page.content_string)
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Unescape the bars in code. A table needs the backslash on a git host, but MkDocs would show it."""
    return CODE_IN_A_LINE.sub(lambda code: code[0].replace(r"\|", "|"), markdown)
