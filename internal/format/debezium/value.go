package debezium

import (
	"encoding/json"
	"strconv"
	"time"

	"github.com/stokercache/stoker/internal/core/family"
)

// unavailable stands for a large value that did not change.
const unavailable = "__debezium_unavailable_value"

// Row is one version of a row.
type Row struct {
	columns object
	schema  *schema // nil without schemas
}

// Text returns a column's value as Postgres would write it. known is false if the
// event lacks the value, or has it in a form that could be read in two ways.
func (r *Row) Text(column string, kind family.ColumnType) (text string, null, known bool) {
	raw := r.columns[column]
	if raw == nil {
		return "", false, false
	}
	if string(raw) == "null" {
		return "", true, true
	}

	field := r.schema.field(column)
	isString := json.Unmarshal(raw, &text) == nil
	switch {
	case text == unavailable:
		return "", false, false
	case kind.Type == family.Numeric && isString:
		text, known = numericFromString(text, field, kind.Modifier)
	case kind.Type == family.Numeric:
		text, known = numericFromObject(raw)
	case isString:
		// Without the type's own converter, Debezium sends the bytes of its text, in base64.
		known = field == nil || field.Type == "string"
	case kind.Type == family.Date || kind.Type == family.Timestamp:
		text, known = instant(raw, field, kind)
	default:
		text = string(raw)
		known = kind.Type.Integer() || kind.Type == family.Bool
	}
	return text, false, known
}

// instant spells a date or a timestamp, which Debezium sends as a count since 1970.
func instant(raw json.RawMessage, field *schema, kind family.ColumnType) (text string, known bool) {
	count, err := strconv.ParseInt(string(raw), 10, 64)
	if err != nil {
		return "", false
	}
	moment, known := sinceEpoch(count, field, kind)
	moment = moment.UTC()

	// Infinity is sent as some far-off time.
	if !known || moment.Year() < 1583 || moment.Year() > 9999 {
		return "", false
	}
	if kind.Type == family.Date {
		return moment.Format(time.DateOnly), true
	}
	return moment.Format("2006-01-02 15:04:05.999999"), true
}

// sinceEpoch finds the unit of a count. The schema names it, and without schemas it follows from the column's precision.
func sinceEpoch(count int64, field *schema, kind family.ColumnType) (moment time.Time, known bool) {
	const mostDays = 1e7 // far beyond the year 9999, and too few to overflow
	switch {
	case kind.Type == family.Date:
		days := max(-mostDays, min(count, mostDays))
		return time.Unix(0, 0).UTC().AddDate(0, 0, int(days)), true
	case field == nil && kind.Modifier >= 0 && kind.Modifier <= 3:
		return time.UnixMilli(count), true
	case field == nil:
		return time.UnixMicro(count), true
	case field.Name == "io.debezium.time.Timestamp":
		return time.UnixMilli(count), true
	case field.Name == "io.debezium.time.MicroTimestamp":
		return time.UnixMicro(count), true
	default: // such as Connect's own type, which drops the microseconds
		return time.Time{}, false
	}
}
