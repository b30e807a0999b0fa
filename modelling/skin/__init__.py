"""Cross-sectional design (Dimas et al., section 3): points to layers, layers to sections, sections to a skin."""
