"""What an open display asks for every second."""

import hashlib

from advisor import __version__, clock
from advisor.advice import Advice, Choices
from advisor.advice.records import Record
from advisor.config import Config
from advisor.web.backend import Backend
from advisor.web.layout import Layout, layout_of


class Content(Record):
    layout: Layout
    advice: Advice
    choices: Choices


class Display(Record):
    """Times are spans, in real seconds, so the browser's clock does not matter."""

    release: str
    revision: str
    age_s: float
    valid_for_s: float
    speed: float  # of the plant's clock, which runs fast in the demo and in a rehearsal
    alive: bool
    content: Content | None  # left out when the caller already has this revision


class DisplayFeed:
    """Builds the content once for each change, however many displays are open."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._latest: tuple[Config, Content, str] | None = None

    def read(self, known_revision: str) -> Display:
        content, revision = self._content()
        advice, left = content.advice, self._backend.valid_for_s()
        if left > 0:
            age = clock.real_seconds((advice.valid_until - advice.time).total_seconds()) - left
        else:
            age = clock.real_seconds((clock.now() - advice.time).total_seconds())
        return Display(
            release=__version__,
            revision=revision,
            age_s=max(age, 0.0),
            valid_for_s=max(left, 0.0),
            speed=1 / clock.real_seconds(1.0),
            alive=self._backend.is_alive(),
            content=None if revision == known_revision else content,
        )

    def _content(self) -> tuple[Content, str]:
        config, advice, choices = self._backend.config, self._backend.advice(), self._backend.choices
        if self._latest is not None:
            seen, content, revision = self._latest
            if seen is config and content.advice is advice and content.choices is choices:
                return content, revision
        content = Content(layout=layout_of(config), advice=advice, choices=choices)
        revision = hashlib.sha256(content.model_dump_json().encode()).hexdigest()[:16]
        self._latest = config, content, revision
        return content, revision
