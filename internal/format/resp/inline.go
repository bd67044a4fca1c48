package resp

import (
	"bytes"
	"encoding/hex"
	"strings"
)

const (
	spaces = " \t\r\n\v\f"
	quotes = `"'`
)

var errQuotes = ProtocolError("unbalanced quotes in request")

// splitInline splits a typed line into words, with the quoting of redis-cli.
func splitInline(line []byte) ([][]byte, error) {
	var words [][]byte
	for {
		line = bytes.TrimLeft(line, spaces)
		if len(line) == 0 {
			return words, nil
		}
		word, rest, err := cutWord(line)
		if err != nil {
			return nil, err
		}
		words = append(words, word)
		line = rest
	}
}

// cutWord cuts the first word from text. A quoted part may begin anywhere in the word, and ends it.
func cutWord(text []byte) (word, rest []byte, err error) {
	end := bytes.IndexAny(text, spaces+quotes)
	if end < 0 {
		end = len(text)
	}
	word = text[:end:end] // with no spare capacity, so that unquote cannot write over text
	rest = text[end:]
	if len(rest) == 0 || isSpace(rest[0]) {
		return word, rest, nil
	}
	return unquote(word, rest[1:], rest[0])
}

func isSpace(c byte) bool { return strings.IndexByte(spaces, c) >= 0 }

// unquote appends to word the text up to the closing quote, which must end the word.
func unquote(word, text []byte, quote byte) (_, rest []byte, _ error) {
	for len(text) > 0 {
		next := text[0]
		text = text[1:]
		if next == quote {
			if len(text) > 0 && !isSpace(text[0]) {
				return nil, nil, errQuotes
			}
			return word, text, nil
		}

		// Between single quotes, only a single quote can be escaped.
		escapes := next == '\\' && len(text) > 0 && (quote == '"' || text[0] == '\'')
		if escapes {
			next, text = unescape(text)
		}
		word = append(word, next)
	}
	return nil, nil, errQuotes
}

// unescape reads what follows a backslash: x and two hex digits, the letter of a control character, or any byte.
func unescape(text []byte) (_ byte, rest []byte) {
	if text[0] == 'x' && len(text) >= 3 {
		if code, err := hex.AppendDecode(nil, text[1:3]); err == nil {
			return code[0], text[3:]
		}
	}
	if at := strings.IndexByte("nrtba", text[0]); at >= 0 {
		return "\n\r\t\b\a"[at], text[1:]
	}
	return text[0], text[1:]
}
