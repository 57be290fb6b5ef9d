package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"

	"github.com/cxstore/cxstore/internal/printable"
)

// plainWarnings prints a client's warnings as sentences, and not as a log's records.
type plainWarnings struct{}

func (plainWarnings) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn
}
func (h plainWarnings) WithAttrs([]slog.Attr) slog.Handler { return h }
func (h plainWarnings) WithGroup(string) slog.Handler      { return h }

func (plainWarnings) Handle(_ context.Context, record slog.Record) error {
	_, err := fmt.Fprintln(os.Stderr, "cxstore: warning:", printable.Line(record.Message))
	return err
}
