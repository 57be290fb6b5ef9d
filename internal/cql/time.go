package cql

import (
	"errors"
	"time"
)

// ParseTime reads a date as a query would. A time ago may leave out its minus sign.
func ParseTime(text string, now time.Time) (time.Time, error) {
	for _, spelling := range []string{text, "-" + text} {
		if at, ok := parseDate(spelling, now); ok {
			return at, nil
		}
	}
	return time.Time{}, errors.New("use a time such as 2026-01-31, 2026-01-31T09:00:00Z, 30m, 24h or 7d")
}
