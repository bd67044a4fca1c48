package debezium

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/family"
)

const source = `"source":{"schema":"public","table":"t","txId":4294967301,"lsn":9007199254740993,"ts_ms":5`

func TestShapesOfRecords(t *testing.T) {
	for value, want := range map[string]string{
		`{"op":"c","before":null,"after":{"id":1,"op":"x","payload":2},` + source + `}}`: "c public.t 5 false true",
		`{"op":"u","before":{"id":1},"after":{"id":1},` + source + `}}`:                  "u public.t 5 true true",
		`{"op":"d","before":{"id":1},"after":null,` + source + `}}`:                      "d public.t 5 true false",
		`{"op":"r","after":{"id":1},` + source + `,"snapshot":"last"}}`:                  "r public.t 0 false true ends",
		`{"op":"t",` + source + `}}`:                                                     "t public.t 5 false false",
		`{"op":"m","message":{"prefix":"p","content":"e30="},` + source + `}}`:           "m public.t 5 false false p{}",
		`null`:        "tombstone . 0 true false",
		`{"ts_ms":1}`: "other . 0 false false",
		`{"status":"END","id":"1:2","event_count":2,"data_collections":[]}`: "other . 0 false false",
	} {
		for _, value := range []string{value, `{"schema":{"type":"struct"},"payload":` + value + `}`} {
			e, err := Decode([]byte(`{"schema":"a column","payload":7}`), []byte(value))
			got := fmt.Sprint(e.Op, " ", e.Table, " ", e.XID, e.Before != nil, e.After != nil, map[bool]string{true: " ends"}[e.EndsSnapshot], " ", e.Prefix, string(e.Content))
			if err != nil || strings.TrimSpace(got) != want || e.LSN != 0 && e.LSN != 1<<53+1 {
				t.Errorf("%s gave %q (%v), want %q", value, got, err, want)
			}
			if e.Op == Tombstone && string(e.Before.columns["payload"]) != "7" {
				t.Errorf("the key's column was taken for a wrapper: %v", e.Before.columns)
			}
		}
	}
	for value, want := range map[string]string{
		`{"id":1,"op":"c","source":"web"}`: "flattens", `{"id":1,"__deleted":"true"}`: "flattens", "\x00avro": "JSON converter",
		`{"op":"x",` + source + `}}`: "does not know", `{"op":"d",` + source + `}}`: "no row",
	} {
		if _, err := Decode(nil, []byte(value)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", value, err, want)
		}
	}
}

func TestValues(t *testing.T) {
	const numeric52 = 5<<16 + 2 + 4
	for _, c := range []struct {
		kind          family.Type
		modifier      int
		schema, value string
		want          string
	}{
		{family.Int8, -1, "", `9007199254740993`, "9007199254740993"},
		{family.Bool, -1, "", `true`, "true"},
		{family.Text, -1, "", `""`, ""},
		{family.Text, -1, "", `null`, "NULL"},
		{family.Text, -1, "", `"__debezium_unavailable_value"`, "unknown"},
		{family.Citext, -1, `"type":"bytes"`, `"QQ=="`, "unknown"},
		{family.Date, -1, "", `-1`, "1969-12-31"},
		{family.Date, -1, "", `-2147472692`, "unknown"},
		{family.Timestamp, -1, "", `-1`, "1969-12-31 23:59:59.999999"},
		{family.Timestamp, 3, "", `1500`, "1970-01-01 00:00:01.5"},
		{family.Timestamp, 3, `"name":"io.debezium.time.MicroTimestamp"`, `1500`, "1970-01-01 00:00:00.0015"},
		{family.Timestamp, -1, `"name":"org.apache.kafka.connect.data.Timestamp"`, `1500`, "unknown"},
		{family.Numeric, numeric52, "", `"/2o="`, "-1.50"},
		{family.Numeric, -1, `"type":"bytes","parameters":{"scale":"1"}`, `"AJY="`, "15.0"},
		{family.Numeric, -1, "", `{"scale":3,"value":"BQ=="}`, "0.005"},
		{family.Numeric, -1, "", `{"scale":-2,"value":"BQ=="}`, "500"},
		{family.Numeric, numeric52, "", `"-1.50"`, "-1.50"},
		{family.Numeric, numeric52, `"type":"string"`, `"1234"`, "1234"},
		{family.Numeric, numeric52, "", `"1234"`, "unknown"},
		{family.Numeric, numeric52, "", `1.5`, "unknown"},
	} {
		value := `{"op":"c","after":{"c":` + c.value + `},` + source + `}}`
		if c.schema != "" {
			value = `{"schema":{"type":"struct","fields":[{"field":"after","fields":[{"field":"c",` + c.schema + `}]}]},"payload":` + value + `}`
		}
		e, err := Decode(nil, []byte(value))
		if err != nil {
			t.Fatal(err)
		}
		got, null, known := e.After.Text("c", family.ColumnType{Type: c.kind, Modifier: c.modifier})
		if null {
			got = "NULL"
		} else if !known {
			got = "unknown"
		}
		if _, _, other := e.After.Text("other", family.ColumnType{Type: c.kind}); got != c.want || other {
			t.Errorf("%+v gave %q", c, got)
		}
	}
}
