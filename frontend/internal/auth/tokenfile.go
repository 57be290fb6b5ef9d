package auth

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxTokenLen leaves room for a name beside the token in a tag.
const maxTokenLen = 512

// Joining files leaves byte-order marks in the middle.
var lineCleaner = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "")

// parseTokens reads lines such as "write TOKEN". Its errors quote
// nothing from the text, any part of which may be a secret.
func parseTokens(raw []byte) (tokenSet, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), raw)
	if err != nil {
		return nil, fmt.Errorf("decode the text: %w", err)
	}
	set := make(tokenSet)
	for i, line := range strings.Split(lineCleaner.Replace(string(text)), "\n") {
		if err := set.addLine(line); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	if len(set) == 0 {
		return nil, errors.New(`no tokens; add a line such as "write TOKEN"`)
	}
	return set, nil
}

func (s tokenSet) addLine(line string) error {
	words := strings.Fields(line)
	if comment := slices.IndexFunc(words, func(word string) bool { return word[0] == '#' }); comment >= 0 {
		words = words[:comment]
	}
	if len(words) == 0 {
		return nil
	}
	if strings.ContainsRune(line, 0) {
		return errors.New("it has NUL bytes; save the file as UTF-8")
	}
	access := parseRole(words[0])
	if access == None || len(words) != 2 {
		return errors.New(`expected "read TOKEN", "write TOKEN", "delete TOKEN" or "admin TOKEN", one to a line, with no space in the token`)
	}
	if err := checkToken(words[1]); err != nil {
		return err
	}
	token := sha256.Sum256([]byte(words[1]))
	if earlier, listed := s[token]; listed && earlier != access {
		return fmt.Errorf("the token is listed for both %s and %s; keep one line", earlier, access)
	}
	s[token] = access
	return nil
}

func checkToken(token string) error {
	switch {
	case len(token) > maxTokenLen:
		return fmt.Errorf("the token is longer than %d characters", maxTokenLen)
	case strings.ContainsFunc(token, func(r rune) bool { return r < '!' || r > '~' }):
		return errors.New("the token has a character that is not printable ASCII, perhaps an invisible one")
	case strings.ContainsAny(token, "\"'`"):
		return errors.New("write the token without quotes")
	}
	return nil
}
