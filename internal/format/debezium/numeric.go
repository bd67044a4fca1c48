package debezium

import (
	"encoding/base64"
	"encoding/json"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

const (
	// maxScale is the most digits that Postgres keeps after the point.
	maxScale = 16383
	// modifierOffset is added to a numeric's precision and scale in its type modifier. A lower modifier has neither.
	modifierOffset = 4
)

var plainDecimal = regexp.MustCompile(`^-?[0-9]+(\.[0-9]+)?$`)

// decimal is an integer, in big-endian two's complement, with the point Scale digits from its end.
type decimal struct {
	Scale int    `json:"scale"`
	Value []byte `json:"value"`
}

// numericFromObject spells a numeric that comes with its own scale. A JSON number
// is not known, since it has been through a float.
func numericFromObject(raw json.RawMessage) (text string, known bool) {
	var number decimal
	if err := json.Unmarshal(raw, &number); err != nil {
		return "", false
	}
	return number.spell()
}

// numericFromString spells a numeric that was sent as its digits, or as the bytes of a decimal in base64.
func numericFromString(sent string, field *schema, modifier int) (text string, known bool) {
	bytes, err := base64.StdEncoding.DecodeString(sent)
	isBase64 := err == nil

	if field != nil && field.Type == "bytes" {
		scale, err := strconv.Atoi(field.Parameters["scale"])
		if err != nil || !isBase64 {
			return "", false
		}
		return decimal{Scale: scale, Value: bytes}.spell()
	}
	if field != nil || !isBase64 {
		return sent, plainDecimal.MatchString(sent)
	}

	// With no schema, digits such as 1234 could be either, and only the column can tell the scale.
	if plainDecimal.MatchString(sent) || modifier < modifierOffset {
		return "", false
	}
	return decimal{Scale: scaleOf(modifier), Value: bytes}.spell()
}

// scaleOf reads the scale in a numeric's type modifier: a signed number in its lowest 11 bits.
func scaleOf(modifier int) int {
	const bits, sign = 0x7ff, 0x400
	return (((modifier - modifierOffset) & bits) ^ sign) - sign
}

// spell returns d as Postgres would write it.
func (d decimal) spell() (text string, known bool) {
	if len(d.Value) == 0 || d.Scale > maxScale || d.Scale < -maxScale {
		return "", false
	}

	digits := new(big.Int).SetBytes(d.Value)
	negative := d.Value[0] >= 0x80
	if negative {
		digits.Sub(digits, new(big.Int).Lsh(big.NewInt(1), uint(8*len(d.Value))))
	}

	if d.Scale <= 0 {
		return digits.String() + strings.Repeat("0", -d.Scale), true
	}
	divisor := new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(d.Scale)), nil)
	return new(big.Rat).SetFrac(digits, divisor).FloatString(d.Scale), true
}
