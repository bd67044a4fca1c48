package watermark

import (
	"math"
	"testing"
	"time"
)

func TestTheEncodingOfAWatermarkIsTheStoredOne(t *testing.T) {
	const stored = "00000000000000000007" + "18446744073709551615" + "00000001700000000123"
	w := Watermark{Epoch: 7, LSN: math.MaxUint64, Time: time.UnixMilli(1_700_000_000_123)}

	if got := w.Encode(); got != stored {
		t.Errorf("Encode gave %s", got)
	}
	if got, ok := Decode(stored); !ok || got != w {
		t.Errorf("Decode gave %+v, %v", got, ok)
	}
}

func TestDecodeRefusesAMalformedWatermark(t *testing.T) {
	const number, word = "00000000000000000001", "0000000000000000000x"
	for _, text := range []string{
		"",
		number + number,
		number + number + number + "0",
		word + number + number,
		number + word + number,
		number + number + word,
	} {
		if _, ok := Decode(text); ok {
			t.Errorf("%q was accepted", text)
		}
	}
}
