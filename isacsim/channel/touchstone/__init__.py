"""Touchstone files. Read `network` first: it draws on `syntax`, `conversion` and `interpolation`."""

from isacsim.channel.touchstone.element import Touchstone as Touchstone
