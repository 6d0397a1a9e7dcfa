"""A grouped bar chart in SVG."""
from html import escape

COLOURS = ["#0b6bcb", "#8a8f98", "#c4c8ce"]
WIDTH, LEFT, LONGEST, ROW = 720, 240, 400, 20


def bars(title: str, groups: dict[str, dict[str, float]]) -> str:
    scale = LONGEST / max(value for group in groups.values() for value in group.values())
    shapes, top = [f'<text x="12" y="24" font-size="15" font-weight="bold">{escape(title)}</text>'], 44
    for label, group in groups.items():
        shapes.append(f'<text x="12" y="{top + 13}" font-weight="bold">{escape(label)}</text>')
        for (name, value), colour in zip(group.items(), COLOURS):
            shapes += [f'<text x="{LEFT - 8}" y="{top + 13}" text-anchor="end">{escape(name)}</text>',
                       f'<rect x="{LEFT}" y="{top}" width="{value * scale:.1f}" height="{ROW - 3}" fill="{colour}"/>',
                       f'<text x="{LEFT + value * scale + 6:.1f}" y="{top + 13}">{value:,.0f}</text>']
            top += ROW
        top += 12
    head = f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{top}" font-family="sans-serif" font-size="12">'
    return "\n".join([head, f'<rect width="{WIDTH}" height="{top}" fill="white"/>', *shapes, "</svg>\n"])
