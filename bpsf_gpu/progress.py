"""A progress bar, which shows only on a terminal."""

import contextlib
from collections.abc import Callable, Iterator

from tqdm import tqdm


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[..., None]]:
    """Yields a function of the share that is done, and a remark."""
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
    with tqdm(desc=title, total=1.0, disable=None, leave=False, bar_format=layout) as bar:

        def show(share: float, remark: str = "") -> None:
            bar.n = min(share, 1.0)
            bar.set_postfix_str(remark)

        yield show
