package auth

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func save(t *testing.T, path, text string) string {
	t.Helper()
	if path == "" {
		path = filepath.Join(t.TempDir(), "tokens")
	}
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func accessOf(tokens *Tokens, token string) Access {
	grant := tokens.Grant(token)
	return grant.Access()
}

func utf16(order unicode.Endianness, bom unicode.BOMPolicy, text string) string {
	encoded, _ := unicode.UTF16(order, bom).NewEncoder().String(text)
	return encoded
}

func TestTokenFilesAsPeopleSaveThem(t *testing.T) {
	const plain = "read r#1\nwrite w+/2=\n"
	for name, text := range map[string]string{
		"plain":            plain,
		"no last newline":  strings.TrimSpace(plain),
		"Notepad":          "\ufeffread r#1\r\nwrite w+/2=\r\n",
		"two joined files": "\ufeffread r#1\r\n\ufeffwrite w+/2=\r\n",
		"carriage returns": "read r#1\rwrite w+/2=\r",
		"PowerShell":       utf16(unicode.LittleEndian, unicode.UseBOM, plain),
		"big-endian":       utf16(unicode.BigEndian, unicode.UseBOM, plain),
		"comments":         "# caf\xe9\n\n  read r#1  # the dashboard\n#write old\nwrite w+/2=\n\n",
		"spacing and case": "Read\tr#1 \nWRITE\u00a0w+/2=\nread r#1",
	} {
		tokens, err := LoadTokens(save(t, "", text), "")
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		for token, want := range map[string]Access{"r#1": Read, "w+/2=": Write, "r": None, "old": None, "": None} {
			if got := accessOf(tokens, token); got != want {
				t.Errorf("%s: %q has access %d, want %d", name, token, got, want)
			}
		}
	}
}

func TestFaultyTokenFileNamesTheLineAndNoSecret(t *testing.T) {
	for text, want := range map[string]string{
		"read a\nSECRET\n":                  "line 2: expected",
		"read a\r\n\r\nSECRET write\r\n":    "line 3: expected",
		"none SECRET":                       "line 1: expected",
		"admin SECRET\ndelete SECRET":       "line 2: the token is listed for both admin and delete",
		"write=SECRET":                      "line 1: expected",
		"write SECRET extra":                "line 1: expected",
		`read a\nwrite SECRET`:              "line 1: expected",
		"write #SECRET":                     "line 1: expected",
		`write "SECRET"`:                    "line 1: write the token without quotes",
		"write SECRET\u200b":                "line 1: the token has a character",
		"read SECRET\nwrite SECRET":         "line 2: the token is listed for both",
		"# SECRET\n":                        "no tokens",
		"read " + strings.Repeat("x", 1000): "line 1: the token is longer",

		utf16(unicode.LittleEndian, unicode.IgnoreBOM, "read SECRET"): "line 1: it has NUL bytes",
	} {
		_, err := LoadTokens("", text)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%.30q: got %v, want %q", text, err, want)
		}
	}
}

func TestReloadReachesGrantsInUse(t *testing.T) {
	path := save(t, "", "write withdrawn\nwrite demoted\n")
	tokens, err := LoadTokens(path, "write listed")
	if err != nil {
		t.Fatal(err)
	}
	withdrawn, demoted := tokens.Grant("withdrawn"), tokens.Grant("demoted")
	ended, release := withdrawn.WhileValid(t.Context())
	defer release()
	lasting, release := demoted.WhileValid(t.Context())
	defer release()

	save(t, path, "half-writ")
	if _, err := tokens.Reload(); err == nil || withdrawn.Access() != Write || demoted.Access() != Write {
		t.Fatalf("a faulty file gave %v and changed the tokens", err)
	}
	save(t, path, "read demoted\n")
	if changed, err := tokens.Reload(); !changed || err != nil {
		t.Fatal(changed, err)
	}
	if withdrawn.Access() != None || demoted.Access() != Read || accessOf(tokens, "listed") != Write {
		t.Errorf("access is %d, %d, %d", withdrawn.Access(), demoted.Access(), accessOf(tokens, "listed"))
	}
	if !errors.Is(context.Cause(ended), ErrNoToken) || lasting.Err() != nil {
		t.Errorf("streams ended with %v and %v", context.Cause(ended), lasting.Err())
	}
}

func TestEachRoleIncludesThoseBelowAndARefusalNamesTheMissingOne(t *testing.T) {
	tokens, err := LoadTokens("", "read read\nwrite write\nDelete delete\nADMIN admin")
	if err != nil {
		t.Fatal(err)
	}
	roles := []Access{Read, Write, Delete, Admin}
	for i, has := range roles {
		for j, needs := range roles {
			err := accessOf(tokens, has.String()).Allows(needs)
			refused := errors.Is(err, ErrMissingRole) && strings.HasSuffix(err.Error(), "role "+needs.String())
			if i >= j && err != nil || i < j && !refused {
				t.Errorf("%v asked for %v: %v", has, needs, err)
			}
		}
	}
	if got := accessOf(nil, ""); got != Admin {
		t.Errorf("without tokens the role is %v", got)
	}
}

func TestIDIsTheStartOfTheDigest(t *testing.T) {
	tokens, err := LoadTokens("", "delete abc")
	if err != nil {
		t.Fatal(err)
	}
	named, anonymous := tokens.Grant("abc"), (*Tokens)(nil).Grant("abc")
	if named.ID() != "ba7816bf8f01" || anonymous.ID() != "" {
		t.Errorf("the ids are %q and %q", named.ID(), anonymous.ID())
	}
}
