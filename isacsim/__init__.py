"""A system-level simulator of integrated sensing and communications with reconfigurable surfaces.

The names in `__init__.pyi` are the public interface; submodules are not. Each loads on first use, so that the command
line starts without torch.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
