"""The field's likelihoods. Each function returns an ordinary `Model`."""

from jaxcir.models.parts import cir, combined, index_removal, removal

__all__ = ["cir", "combined", "index_removal", "removal"]
