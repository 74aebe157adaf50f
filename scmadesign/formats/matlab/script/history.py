"""How each variable came by its value."""

from dataclasses import dataclass, field

Path = tuple[str, ...]  # A variable's name and fields, such as ("PAR", "CB").


@dataclass
class History:
    """How a variable came by its value, which tells the codebook from the other arrays of a script."""

    is_blank: bool = False  # It is as `zeros` or `cell` made it.
    is_computed: bool = False  # It is more than a table that was typed out, or a copy of one.
    is_paged: bool = False  # It was last given a matrix, as in CB(:, :, 1) = ...
    changed_at: int = 0  # The last line that overwrote its entries.
    size_assumed_at: int = 0  # The line that began to fill it, although its size was unknown.
    reused_at: int = 0  # The line that gives it a fresh value in each pass of a loop.
    doubted_at: set[int] = field(default_factory=set)  # The later lines that run unseen code.

    def remarks(self, name: str) -> list[str]:
        """What the user should know if this variable is the one that is read."""
        remarks = []
        if self.reused_at:
            remarks.append(f"line {self.reused_at}: {name} gets a new value in each pass of a loop")
        elif self.changed_at:
            remarks.append(
                f"{name} is assigned more than once, last on line {self.changed_at}: its final value is read"
            )
        if self.size_assumed_at:
            remarks.append(
                f"{name} has an unknown size before line {self.size_assumed_at}, and is taken as empty"
            )
        if self.doubted_at:
            lines = " or ".join(f"line {line}" for line in sorted(self.doubted_at))
            remarks.append(f"{name} is read as it stood, but what {lines} loads or runs might change it")
        return remarks
