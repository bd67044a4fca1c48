package family

import (
	"errors"
	"slices"
	"strings"
	"testing"
)

func TestEachValueHasOneSpelling(t *testing.T) {
	const bad, outside = "(bad)", "(out of bounds)"
	for kind, cases := range map[Type]map[string]string{
		Numeric: {"1.50": "1.5", "+010": "10", "100": "100", "-0.00": "0", "-.50": "-0.5", "7.": "7", "NaN": "NaN", "1e3": bad, ".": bad, "": bad},
		Bool:    {"t": "true", "FALSE": "false", "1": bad},
		Char:    {"ab  ": "ab", " a": " a"},
		Date:    {"1969-12-31": "1969-12-31", "infinity": "infinity", "0044-03-15 BC": outside, "10000-01-01": outside, "04.03.2024": bad, "2023-02-29": bad},
		Timestamp: {
			"2024-03-04 05:06:07.500": "2024-03-04T05:06:07.5", "2024-03-04T05:06:07": "2024-03-04T05:06:07",
			"2024-03-04 05:06:07+00": bad, "2024-03-04T05:06:07.1234567": bad,
		},
		TimestampTZ: {"2024-03-04 05:06:07+00": "2024-03-04T05:06:07Z", "2024-03-04T05:06:07.25+05:30": "2024-03-03T23:36:07.25Z", "2024-03-04T05:06:07": bad},
		Citext:      {"JOSÉ@X": "josé@x"},
		CitextASCII: {"JOSÉ@X": "josÉ@x"},
	} {
		for value, want := range cases {
			got, err := spellings[kind].canonical(value)
			if errors.Is(err, ErrOutOfBounds) {
				got = outside
			} else if err != nil {
				got = bad
			} else if again, _ := spellings[kind].canonical(got); again != got {
				t.Errorf("%s %q is spelled %q and then %q", kind, value, got, again)
			}
			if got != want {
				t.Errorf("%s %q gave %q, want %q", kind, value, got, want)
			}
		}
	}
}

func TestRowValuesStayTextInTagsAndURLs(t *testing.T) {
	f := named("f", "k:<v>", Text)
	f.CDN = &CDN{Tags: []string{"t-<v>"}, URLs: []string{"https://h/<v>?q=<v>"}}
	for value, want := range map[string][]string{
		"A b,\r\n~":  {"t-~41~20b~2c~0d~0a~7e", "https://h/A%20b%2C%0D%0A~?q=A%20b%2C%0D%0A~"},
		"../*?#&<v>": {"t-..~2f~2a~3f~23~26~3cv~3e", "https://h/..%2F%2A%3F%23%26%3Cv%3E?q=..%2F%2A%3F%23%26%3Cv%3E"},
		"..":         {"t-..", "https://h/%2E%2E?q=%2E%2E"},
	} {
		if tags, urls, err := f.Purges("k:" + value); !slices.Equal(append(tags, urls...), want) {
			t.Errorf("%q gave %q %q (%v)", value, tags, urls, err)
		}
	}
	if tags, _, _ := f.Purges("k:" + strings.Repeat("X", 100)); len(tags[0]) != len("sha256:")+64 {
		t.Errorf("a long value gave the tag %q", tags[0])
	}
}
