// Package inspect prints a store's objects for people and for scripts.
package inspect

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/printable"
	"github.com/cxstore/cxstore/turnlog"
)

// Print writes the items of the object at key, or lists the keys under a key
// that ends in a slash. With asJSON, each item is one line of JSON.
func Print(ctx context.Context, w io.Writer, b bucket.Bucket, key string, asJSON bool) error {
	out := bufio.NewWriter(w)
	encoder := json.NewEncoder(printable.JSONWriter(out))
	encoder.SetEscapeHTML(false)
	var printErr error
	show := func(item turnlog.Item) {
		var shown any = item
		switch {
		case asJSON:
		case item.Kind == "manifest":
			encoder.SetIndent("", "  ")
			shown = item.Fields
		default:
			fmt.Fprintf(out, "%-9s", item.Kind)
			shown = item.Fields
		}
		printErr = cmp.Or(printErr, encoder.Encode(shown))
	}
	var err error
	if strings.HasSuffix(key, "/") {
		err = list(ctx, b, strings.TrimPrefix(key, "/"), show)
	} else {
		err = turnlog.Inspect(ctx, b, key, show)
	}
	return cmp.Or(err, printErr, out.Flush())
}

func list(ctx context.Context, b bucket.Bucket, prefix string, show func(turnlog.Item)) error {
	var objects []bucket.Object
	for object, err := range b.List(ctx, prefix, "") {
		if err != nil {
			return err
		}
		objects = append(objects, object)
	}
	slices.SortFunc(objects, func(a, b bucket.Object) int { return strings.Compare(a.Key, b.Key) })
	for _, object := range objects {
		show(turnlog.Item{Kind: "object", Fields: map[string]any{"key": object.Key, "size": object.Size}})
	}
	return nil
}
