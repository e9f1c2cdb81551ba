"""Settings for reading historian exports and training on them."""

from advisor.config.base import Section


class Data(Section):
    pass


class Training(Section):
    pass
