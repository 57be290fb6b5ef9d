package cql

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

type tokenKind uint8

const (
	end    tokenKind = iota
	word             // a keyword, field, number or unquoted date
	quoted           // text holds it unescaped
	symbol           // an operator, a parenthesis or a comma
)

type token struct {
	kind   tokenKind
	text   string
	offset int
}

// symbols has each one before any that is its prefix.
var symbols = []string{"^~=", "^=", "~=", "!=", "<=", ">=", "<", ">", "=", "(", ")", ","}

// tokenize splits the whole query. The last token is always an end.
func (p *parser) tokenize() error {
	for rest := p.text; ; {
		rest = strings.TrimLeftFunc(rest, unicode.IsSpace)
		next, size := scan(rest)
		next.offset = len(p.text) - len(rest)
		switch {
		case rest == "":
			p.tokens = append(p.tokens, next)
			return nil
		case size > 0:
			p.tokens = append(p.tokens, next)
			rest = rest[size:]
		case next.kind == quoted:
			return p.errorAt(next, SyntaxError, "This string has no closing quote")
		default:
			r, _ := utf8.DecodeRuneInString(rest)
			return p.errorAt(next, SyntaxError, "Unexpected character %q", r)
		}
	}
}

// scan reads the token that text starts with. Its size is 0 if there is none.
func scan(text string) (next token, size int) {
	if text == "" {
		return token{kind: end}, 0
	}
	if text[0] == '"' || text[0] == '\'' {
		return scanQuoted(text)
	}
	for _, s := range symbols {
		if strings.HasPrefix(text, s) {
			return token{kind: symbol, text: s}, len(s)
		}
	}
	size = len(text) - len(strings.TrimLeftFunc(text, inWord))
	return token{kind: word, text: text[:size]}, size
}

func inWord(r rune) bool {
	return unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("_-+:.", r)
}

func scanQuoted(text string) (next token, size int) {
	var content []byte
	for i := 1; i < len(text); i++ {
		c := text[i]
		if c == text[0] {
			return token{kind: quoted, text: string(content)}, i + 1
		}
		if c == '\\' && i+1 < len(text) {
			i++
			c = text[i]
			if control := strings.IndexByte("nrt", c); control >= 0 {
				c = "\n\r\t"[control]
			}
		}
		content = append(content, c)
	}
	return token{kind: quoted}, 0
}
