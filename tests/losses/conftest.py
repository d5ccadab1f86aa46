from tests.losses.plugins import installed, site

__all__ = ["installed", "site"]
