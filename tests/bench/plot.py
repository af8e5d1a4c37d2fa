from xml.sax.saxutils import escape

LEFT, WIDTH, ROW = 470, 330, 26


def bar_chart(rows):
    """Each row is a label and eppgate's cost as a share of its peer's."""
    scale = WIDTH / max(1.2, *(share for _, share in rows))
    height = 50 + ROW * len(rows)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{LEFT + WIDTH + 50}" height="{height}" font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>',
        '<text x="10" y="20" font-weight="bold">eppgate\'s cost as a share of the peer\'s; shorter is better</text>',
        f'<path d="M{LEFT + scale:.0f} 28V{height - 8}" stroke="#888" stroke-dasharray="3"/>',
        f'<text x="{LEFT + scale:.0f}" y="22" text-anchor="middle" fill="#555">the peer</text>',
    ]
    for number, (label, share) in enumerate(rows):
        y = 38 + ROW * number
        parts += [
            f'<text x="{LEFT - 8}" y="{y + 13}" text-anchor="end">{escape(label)}</text>',
            f'<rect x="{LEFT}" y="{y}" width="{share * scale:.0f}" height="18" fill="{"#2563c9" if share <= 1 else "#c2570c"}"/>',
            f'<text x="{LEFT + max(share, 1 if share > 0.85 else 0) * scale + 6:.0f}" y="{y + 13}">{share:.2f}</text>',
        ]
    return "\n".join(parts + ["</svg>\n"])
