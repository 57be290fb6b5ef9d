package cql

import (
	"testing"
)

var attributeSelections = map[string]string{
	`attributes.user = "u7"`:              "1",
	`ATTRIBUTES.user ^= "u"`:              "1",
	`attributes.User = "u7"`:              "",
	`attributes.user ~= "u7"`:             "12",
	`attributes.user != "u7"`:             "23",
	`attributes.user IN ("U7", "x", 1)`:   "2",
	`attributes.user > "a"`:               "1",
	`attributes.n = 1`:                    "1",
	`attributes.n = 1E0`:                  "1",
	`attributes.n = "1"`:                  "2",
	`attributes.n ^= ""`:                  "2",
	`attributes.n >= -0.5`:                "1",
	`attributes.n < 1`:                    "",
	`attributes.id = 9007199254740993`:    "1",
	`attributes.id < 9007199254740993`:    "2",
	`attributes.done = TRUE`:              "1",
	`attributes.done = "true"`:            "",
	`attributes.tags = "b"`:               "1",
	`attributes.tags NOT IN ("a")`:        "23",
	`attributes.team.name = "core"`:       "12",
	`attributes.team = "core"`:            "",
	`attributes."team.name" = "core"`:     "12",
	`attributes."a key/é" = 2`:            "1",
	`attributes.team.'the "lead"' = "me"`: "1",
	`attributes."" = 0`:                   "2",
}

func TestAttributeSelections(t *testing.T) {
	all := subjects(t)
	for text, want := range attributeSelections {
		if got := idsWhere(all, parse(t, text).Match); got != want {
			t.Errorf("%s selects %q, want %q", text, got, want)
		}
	}
}
