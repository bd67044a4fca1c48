package resp

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

var roomy = Limits{Args: 100, Bytes: 1 << 20}

var requests = map[string]string{
	"*2\r\n$3\r\nGET\r\n$0\r\n\r\n":            `["GET" ""]`,
	"*0\r\n*-1\r\n\r\n \n*1\r\n$2\r\n\r\n\r\n": `["\r\n"]`,
	"set  k\tv\n": `["set" "k" "v"]`,
	`a "b c\x41\n\"\xZ" 'd\'\n' e"f g" ""` + "\r\n": `["a" "b cA\n\"xZ" "d'\\n" "ef g" ""]`,
	"a \"b\r\n":                      "unbalanced quotes",
	"a 'b'c\r\n":                     "unbalanced quotes",
	"*x\r\n":                         "invalid multibulk length",
	"*+1\r\n":                        "invalid multibulk length",
	"*101\r\n":                       "at most 100 arguments",
	strings.Repeat("a ", 101) + "\n": "at most 100 arguments",
	"*1\r\n:1\r\n":                   "expected '$'",
	"*1\r\n*1\r\n":                   "expected '$'",
	"*1\r\n$-1\r\n":                  "invalid bulk length",
	"*1\r\n$01\r\n":                  "invalid bulk length",
	"*1\r\n$9223372036854775807\r\n": "at most 1048576 bytes",
	"*1\r\n$1\r\nab\r\n":             "longer than it says",
	strings.Repeat("a", 2*maxLine):   "a line may have",
	"*1\r\n$3\r\nGE":                 "EOF",
}

func TestRequests(t *testing.T) {
	for text, want := range requests {
		for _, in := range []io.Reader{strings.NewReader(text), iotest.OneByteReader(strings.NewReader(text))} {
			r, err := NewReader(in).Request(roomy)
			got := fmt.Sprintf("%q", r.Args)
			if err != nil {
				got = err.Error()
			}
			if !strings.Contains(got, want) {
				t.Errorf("%.60q gave %.80s, want %s", text, got, want)
			}
		}
	}
}

func TestAClaimedSizeCostsNoMemory(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := NewReader(strings.NewReader("*1000000\r\n$900000000\r\nab")).Request(Limits{Args: 1 << 30, Bytes: 1 << 30})
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; err == nil || used > 1<<20 {
		t.Errorf("it took %d bytes, with the error %v", used, err)
	}
}

var replies = []string{
	"+OK\r\n", "-ERR no\r\n", ":-1\r\n", "$-1\r\n", "*-1\r\n", "*0\r\n", "_\r\n", ",1.5\r\n", "#t\r\n", "(12\r\n", "$4\r\n\r\n\r\n\r\n", "=5\r\ntxt:a\r\n",
	"%2\r\n+a\r\n~1\r\n_\r\n$0\r\n\r\n*2\r\n:1\r\n:2\r\n", "|1\r\n+a\r\n+b\r\n:1\r\n", strings.Repeat("*1\r\n", 100_000) + ":1\r\n",
}

func TestRepliesAreKeptWholeOrPassedOver(t *testing.T) {
	for _, want := range replies {
		r := NewReader(strings.NewReader(want + want + "+next\r\n"))
		got, err := r.Reply(nil, 1<<20)
		_, refusal := r.Reply(nil, 2)
		next, _ := r.Head()
		if string(got) != want || err != nil || !errors.Is(refusal, ErrTooLarge) || string(next) != "+next" {
			t.Errorf("%.40q gave %.40q (%v), then %v, then %q", want, got, err, refusal, next)
		}
	}
}

// What is forwarded must mean to a shard just what it meant to the proxy.
func FuzzRequest(f *testing.F) {
	for text := range requests {
		f.Add([]byte(text[:min(len(text), 300)]))
	}
	limits := Limits{Args: 20, Bytes: 500}
	f.Fuzz(func(t *testing.T, data []byte) {
		whole, split := NewReader(bytes.NewReader(data)), NewReader(iotest.OneByteReader(bytes.NewReader(data)))
		for {
			a, err := whole.Request(limits)
			b, other := split.Request(limits)
			if !bytes.Equal(a.Raw, b.Raw) || (err == nil) != (other == nil) {
				t.Fatalf("whole: %q (%v); in bytes: %q (%v)", a.Raw, err, b.Raw, other)
			}
			if err != nil {
				return
			}
			again, err := NewReader(bytes.NewReader(a.Raw)).Request(limits)
			if err != nil || len(a.Args) == 0 || !bytes.Equal(a.Raw, NewRequest(a.Args...).Raw) || !slices.EqualFunc(a.Args, again.Args, bytes.Equal) {
				t.Fatalf("%q has the arguments %q, and is read back as %q (%v)", a.Raw, a.Args, again.Args, err)
			}
		}
	})
}

func FuzzReply(f *testing.F) {
	for _, text := range replies {
		f.Add([]byte(text[:min(len(text), 300)]))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, err := NewReader(bytes.NewReader(data)).Reply(nil, 200); err == nil {
			if again, err := NewReader(bytes.NewReader(got)).Reply(nil, 400); len(got) > 200 || !bytes.Equal(got, again) {
				t.Fatalf("%q is read back as %q (%v)", got, again, err)
			}
		}
	})
}
