package facts

import (
	"slices"
	"strconv"
	"strings"

	"github.com/sqlc-dev/oliphant"
)

// WithParameters returns a query with a parameter in place of each key.<part>, so that Postgres can
// tell the parts' types. places has the place of the part that each parameter stands for.
func WithParameters(parts []string, query string) (statement string, places []int) {
	scanned, _ := oliphant.Scan(query) // what cannot be scanned has no tokens, and Postgres will say why
	tokens := scanned.GetTokens()
	word := func(i int) string { return unquote(query[tokens[i].GetStart():tokens[i].GetEnd()]) }

	copied := 0
	for i := 0; i+2 < len(tokens); i++ {
		place := slices.Index(parts, word(i+2))
		if word(i) != "key" || word(i+1) != "." || place < 0 || i > 0 && word(i-1) == "." {
			continue
		}
		if !slices.Contains(places, place) {
			places = append(places, place)
		}
		statement += query[copied:tokens[i].GetStart()] + " $" + strconv.Itoa(slices.Index(places, place)+1) + " "
		copied = int(tokens[i+2].GetEnd())
	}
	return statement + query[copied:], places
}

// unquote returns the name that a token spells.
func unquote(token string) string {
	if len(token) < 2 || token[0] != '"' {
		return strings.ToLower(token)
	}
	return strings.ReplaceAll(token[1:len(token)-1], `""`, `"`)
}
