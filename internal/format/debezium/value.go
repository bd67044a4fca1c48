package debezium

import (
	"encoding/base64"
	"encoding/json"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/core/family"
)

const (
	// unavailable stands for a large value that did not change.
	unavailable = "__debezium_unavailable_value"
	maxScale    = 16383
)

// Row is one version of a row.
type Row struct {
	columns object
	schema  *schema // nil without schemas
}

// Text returns a column's value as Postgres would write it. known is false if the
// event lacks the value, or has it in a form that could be read in two ways.
func (r *Row) Text(column string, t family.ColumnType) (text string, null, known bool) {
	raw := r.columns[column]
	if raw == nil || string(raw) == "null" {
		return "", raw != nil, raw != nil
	}
	s := r.schema.field(column)
	isString := json.Unmarshal(raw, &text) == nil
	switch {
	case text == unavailable:
		return "", false, false
	case t.Type == family.Numeric:
		text, known = numeric(raw, isString, text, s, t.Modifier)
	case isString:
		// Without the type's own converter, Debezium sends the bytes of its text, in base64.
		known = s == nil || s.Type == "string"
	case t.Type == family.Date || t.Type == family.Timestamp:
		text, known = instant(raw, s, t)
	default:
		text, known = string(raw), t.Type.Integer() || t.Type == family.Bool
	}
	return text, false, known
}

func instant(raw json.RawMessage, s *schema, t family.ColumnType) (string, bool) {
	n, err := strconv.ParseInt(string(raw), 10, 64)
	var at time.Time
	switch {
	case t.Type == family.Date:
		at = time.Unix(0, 0).UTC().AddDate(0, 0, int(max(-1e7, min(n, 1e7))))
	case s == nil && t.Modifier >= 0 && t.Modifier <= 3, s != nil && s.Name == "io.debezium.time.Timestamp":
		at = time.UnixMilli(n)
	case s == nil, s.Name == "io.debezium.time.MicroTimestamp":
		at = time.UnixMicro(n)
	default: // such as Connect's own type, which drops the microseconds
		return "", false
	}
	// Infinity is sent as some far-off time.
	if at = at.UTC(); err != nil || at.Year() < 1583 || at.Year() > 9999 {
		return "", false
	}
	if t.Type == family.Date {
		return at.Format(time.DateOnly), true
	}
	return at.Format("2006-01-02 15:04:05.999999"), true
}

var plainDecimal = regexp.MustCompile(`^-?[0-9]+(\.[0-9]+)?$`)

func numeric(raw json.RawMessage, isString bool, text string, s *schema, modifier int) (string, bool) {
	var scaled struct {
		Scale int    `json:"scale"`
		Value []byte `json:"value"`
	}
	bytes, notBase64 := base64.StdEncoding.DecodeString(text)
	switch {
	case !isString:
		if json.Unmarshal(raw, &scaled) != nil { // a JSON number has been through a float
			return "", false
		}
	case s != nil && s.Type == "bytes":
		scale, err := strconv.Atoi(s.Parameters["scale"])
		if scaled.Scale, scaled.Value = scale, bytes; err != nil || notBase64 != nil {
			return "", false
		}
	case s != nil || notBase64 != nil:
		return text, plainDecimal.MatchString(text)
	case plainDecimal.MatchString(text) || modifier < 4: // 1234 is base64 too
		return "", false
	default:
		scaled.Scale, scaled.Value = ((modifier-4)&0x7ff^0x400)-0x400, bytes
	}
	if len(scaled.Value) == 0 || scaled.Scale > maxScale || scaled.Scale < -maxScale {
		return "", false
	}
	n := new(big.Int).SetBytes(scaled.Value)
	if scaled.Value[0] >= 0x80 { // two's complement
		n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*len(scaled.Value))))
	}
	if scaled.Scale <= 0 {
		return n.String() + strings.Repeat("0", -scaled.Scale), true
	}
	return new(big.Rat).SetFrac(n, new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(scaled.Scale)), nil)).FloatString(scaled.Scale), true
}
