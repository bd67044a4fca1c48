package shardfeed

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/watermark"
)

// message spells NUL as "|".
func message(text string) string { return strings.ReplaceAll(text, "|", "\x00") }

func TestEveryKindOfNotice(t *testing.T) {
	const encoded = "00000000000000000004" + "00000000000000000500" + "00000000000000001000"
	for text, want := range map[string]Notice{
		"1|epoch|5|":               {Epoch: 5},
		"1|keys|5|kv:1|kv:2":       {Epoch: 5, Keys: []string{"kv:1", "kv:2"}},
		"1|flush|5|kv":             {Epoch: 5, Flushed: "kv"},
		"1|watermark|5|" + encoded: {Epoch: 5, Watermark: watermark.Watermark{Epoch: 4, LSN: 500, Time: time.UnixMilli(1000)}},
		"1|untrusted|5|":           {Epoch: 5, Untrusted: true},
	} {
		if got, err := Parse(message(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s is %+v (%v), want %+v", text, got, err, want)
		}
	}
}

func TestAnUnknownMessageIsAnError(t *testing.T) {
	for _, text := range []string{"", "1|epoch|5", "2|epoch|5|", "1|group|5|a", "1|keys|five|a", "1|watermark|5|123"} {
		if got, err := Parse(message(text)); err == nil {
			t.Errorf("%s was read as %+v", text, got)
		}
	}
}
