package main

import (
	"fmt"
	"html"
	"math"
	"strings"
)

// The chart's geometry, in pixels. Its scale is logarithmic.
const (
	chartWidth = 940
	peerAt     = 300
	evenAt     = 680
	perDouble  = 42
	rowHeight  = 20
)

// drawChart has a bar for each peer: how many times better Stoker did, by the first figure.
func drawChart(results []result) string {
	var bars, grid strings.Builder
	x := func(times float64) float64 { return evenAt + perDouble*max(-2.2, min(math.Log2(times), 5)) }
	y := 58
	for _, r := range results {
		if r.label == "" {
			continue
		}
		y += 8
		fmt.Fprintf(&bars, `<text x="16" y="%d" font-weight="600">%s</text>`+"\n", y+rowHeight, html.EscapeString(r.label))
		for i := 1; i < len(r.contenders); i++ {
			times, colour := r.ratio(i, r.measures[0]), "#1a7f64"
			if !r.measures[0].moreIsBetter {
				times = 1 / times
			}
			text := number(times) + "×"
			if math.IsNaN(times) || math.IsInf(times, 0) || times < 0 {
				times, text = math.Inf(1), "none"
			}
			if y += rowHeight; times < 1 {
				colour = "#b4640a"
			}
			fmt.Fprintf(&bars, `<text x="%d" y="%d">%s</text><rect x="%.1f" y="%d" width="%.1f" height="13" fill="%s"/><text x="%.1f" y="%[2]d">%[9]s</text>`+"\n",
				peerAt, y, html.EscapeString(r.contenders[i].name), min(evenAt, x(times)), y-11, math.Abs(x(times)-evenAt), colour, max(evenAt, x(times))+5, text)
		}
	}
	for times := 0.25; times <= 16; times *= 2 {
		fmt.Fprintf(&grid, `<path d="M%.0f 64V%d" stroke="#dde1e6"/><text x="%.0f" y="56" text-anchor="middle" fill="#667">%v×</text>`+"\n", x(times), y+8, x(times), times)
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="13" fill="#1c2128">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="16" y="28" font-size="16" font-weight="600">How many times better Stoker does than each peer, by medians</text>
%s%s</svg>
`, chartWidth, y+20, &grid, &bars)
}
