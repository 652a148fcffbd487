"""Colours and styles that follow napari's theme."""

from dataclasses import dataclass

from napari.utils.theme import get_theme
from qtpy.QtGui import QColor

# Okabe and Ito's palette, which colour-blind readers tell apart, tuned for each background.
_ON_DARK = ("#56b4e9", "#e69f00", "#2fc99a", "#e08bbb", "#f0e442", "#f0762b", "#b9a7ff", "#c9ced3")
_ON_LIGHT = ("#0072b2", "#d55e00", "#00875f", "#b4508a", "#8f7700", "#3d9bd1", "#6a4fd0", "#555555")


@dataclass(frozen=True)
class Colours:
    """Hexadecimal colours of one theme."""

    background: str
    foreground: str
    text: str
    faint: str
    accent: str
    warning: str
    error: str
    curves: tuple[str, ...]


def colours(theme_name: str) -> Colours:
    theme = get_theme(theme_name)
    background, foreground, text, accent = (
        QColor(*getattr(theme, name).as_rgb_tuple()[:3])
        for name in ("background", "foreground", "text", "current")
    )
    dark = background.lightness() < 128
    pairs = zip(text.getRgb()[:3], background.getRgb()[:3], strict=True)
    return Colours(
        background=background.name(),
        foreground=foreground.name(),
        text=text.name(),
        faint=QColor(*((2 * (ink or 0) + (paper or 0)) // 3 for ink, paper in pairs)).name(),
        accent=accent.name(),
        warning="#f0c24b" if dark else "#8a5a00",
        error="#ff8a80" if dark else "#b3261e",
        curves=_ON_DARK if dark else _ON_LIGHT,
    )


def style_sheet(c: Colours) -> str:
    """What our widgets add to napari's style sheet."""
    return f"""
    QLabel#hint[kind="info"] {{ color: {c.faint}; }}
    QLabel[kind="warning"] {{ color: {c.warning}; }}
    QLabel[kind="error"] {{ color: {c.error}; }}
    QPushButton#primary:enabled {{ background: {c.accent}; font-weight: bold; }}
    QPushButton#section {{ background: transparent; text-align: left; padding: 2px 0; }}
    QPushButton#link {{ background: transparent; color: {c.curves[0]}; padding: 0 2px; }}
    QPushButton::menu-indicator {{ width: 0; }}
    QListWidget::indicator:unchecked {{
        border: 1px solid {c.faint}; border-radius: 2px; width: 10px; height: 10px; margin: 1px;
    }}
    QTabWidget::pane {{ border: none; }}
    QTabBar {{ background: transparent; border: none; qproperty-drawBase: 0; }}
    QTabBar::tab {{
        background: transparent; color: {c.faint}; padding: 3px 10px; border: none;
        border-radius: 0; border-bottom: 2px solid {c.foreground};
    }}
    QTabBar::tab:selected {{
        background: transparent; color: {c.text}; border-bottom-color: {c.accent};
    }}
    QProgressBar {{
        background: {c.foreground}; border: none; border-radius: 2px; padding: 0;
        min-height: 4px; max-height: 4px;
    }}
    QProgressBar::chunk {{ background: {c.accent}; border-radius: 2px; }}
    """
