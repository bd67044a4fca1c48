package resp

import (
	"bytes"
	"encoding/hex"
	"strings"
)

const spaces = " \t\r\n\v\f"

var errQuotes = ProtocolError("unbalanced quotes in request")

// splitInline splits a typed line into words, with the quoting of redis-cli.
func splitInline(line []byte) (words [][]byte, err error) {
	for {
		if line = bytes.TrimLeft(line, spaces); len(line) == 0 {
			return words, nil
		}
		end := bytes.IndexAny(line, spaces+`"'`)
		if end < 0 {
			end = len(line)
		}
		word := line[:end:end]
		if line = line[end:]; len(line) > 0 && (line[0] == '"' || line[0] == '\'') {
			if word, line, err = unquote(word, line[1:], line[0]); err != nil {
				return nil, err
			}
		}
		words = append(words, word)
	}
}

// unquote appends the text up to the closing quote, which must end the word.
func unquote(word, text []byte, quote byte) (_, rest []byte, _ error) {
	for i := 0; i < len(text); i++ {
		c := text[i]
		switch {
		case c == quote && (i+1 == len(text) || strings.IndexByte(spaces, text[i+1]) >= 0):
			return word, text[i+1:], nil
		case c == quote:
			return nil, nil, errQuotes
		case c != '\\' || i+1 == len(text) || quote == '\'' && text[i+1] != '\'':
		default:
			i++
			c = text[i]
			if code, err := hex.AppendDecode(nil, text[i+1:min(i+3, len(text))]); c == 'x' && err == nil && len(code) == 1 {
				c, i = code[0], i+2
			} else if at := strings.IndexByte("nrtba", c); at >= 0 {
				c = "\n\r\t\b\a"[at]
			}
		}
		word = append(word, c)
	}
	return nil, nil, errQuotes
}
