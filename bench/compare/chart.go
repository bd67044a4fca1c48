package compare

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

const (
	aheadColour  = "#1a7f64"
	behindColour = "#b4640a"
)

// frame takes the width, the height, the grid and the bars.
const frame = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="13" fill="#1c2128">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="16" y="28" font-size="16" font-weight="600">How many times better Stoker does than each peer, by medians</text>
%s%s</svg>
`

// Chart returns SVG with a bar for each peer: how many times better Stoker did, by the first figure.
func Chart(results []Result) string {
	var bars strings.Builder
	y := 58
	for _, r := range results {
		if r.Label == "" {
			continue
		}
		y += 8
		fmt.Fprintf(&bars, `<text x="16" y="%d" font-weight="600">%s</text>`+"\n", y+rowHeight, html.EscapeString(r.Label))
		for i := 1; i < len(r.Contenders); i++ {
			y += rowHeight
			bars.WriteString(bar(y, r.Contenders[i].Name, r.advantage(i)))
		}
	}
	return fmt.Sprintf(frame, chartWidth, y+20, grid(y+8), &bars)
}

// advantage is how many times better the first contender did than a peer.
func (r Result) advantage(peer int) float64 {
	judgedBy := r.measures[0]
	if judgedBy.MoreIsBetter {
		return r.ratio(peer, judgedBy)
	}
	return 1 / r.ratio(peer, judgedBy)
}

// xOf places an advantage on the scale, and keeps it inside the chart.
func xOf(times float64) float64 { return evenAt + perDouble*max(-2.2, min(math.Log2(times), 5)) }

// bar draws one peer's row. Where Stoker had no cost at all, the bar has its full length and says "none".
func bar(y int, peer string, times float64) string {
	text := Number(times) + "×"
	if !finite(times) || times < 0 {
		times = math.Inf(1)
		text = "none"
	}
	colour := aheadColour
	if times < 1 {
		colour = behindColour
	}

	x := xOf(times)
	return fmt.Sprintf(`<text x="%d" y="%d">%s</text>`, peerAt, y, html.EscapeString(peer)) +
		fmt.Sprintf(`<rect x="%.1f" y="%d" width="%.1f" height="13" fill="%s"/>`, min(evenAt, x), y-11, math.Abs(x-evenAt), colour) +
		fmt.Sprintf(`<text x="%.1f" y="%d">%s</text>`+"\n", max(evenAt, x)+5, y, text)
}

// grid draws a line at each doubling, down to bottom.
func grid(bottom int) string {
	var lines strings.Builder
	for times := 0.25; times <= 16; times *= 2 {
		fmt.Fprintf(&lines, `<path d="M%.0f 64V%d" stroke="#dde1e6"/>`, xOf(times), bottom)
		fmt.Fprintf(&lines, `<text x="%.0f" y="56" text-anchor="middle" fill="#667">%v×</text>`+"\n", xOf(times), times)
	}
	return lines.String()
}
