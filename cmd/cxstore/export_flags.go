package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/cql"
	"github.com/cxstore/cxstore/internal/tools/transfer"
	"github.com/cxstore/cxstore/turnlog"
)

const day = 24 * time.Hour

// An exportPlan is what the flags of export ask for.
type exportPlan struct {
	transfer.Export
	out       string
	earlier   string // an archive or a folder to build on
	fullEvery age
}

func (cl *commandLine) exportFlags() *exportPlan {
	p := &exportPlan{fullEvery: age(7 * day)}
	cl.StringVar(&p.out, "out", "", "`destination`: a file, - or a bucket URL; a folder gets a file named after the time")
	cl.BoolVar(&p.Selection.All, "all", false, "export everything, also turns and blobs that no context needs")
	cl.Func("query", "export the contexts that a `CQL` query finds", func(text string) error {
		p.Selection.Query = text
		_, err := cql.Parse(text, time.Now())
		return err
	})
	cl.Func("since", "export contexts changed since a `time`: 2026-01-31, 2026-01-31T09:00:00Z, or 30m, 24h, 7d ago; "+
		"or what an earlier archive, or a folder of them, lacks", p.setSince)
	cl.Var(&p.fullEvery, "full-every", "with --since FOLDER, the `age` of a chain at which a full archive starts a new one")
	cl.BoolVar(&p.SkipDamaged, "skip-damaged", false, "leave out missing and damaged blobs, list them, and exit with 3")
	return p
}

// setSince takes for a time whatever can be one. A file with such a name is ./7d.
func (p *exportPlan) setSince(text string) (err error) {
	p.earlier = ""
	if p.Selection.Since, err = cql.ParseTime(text, time.Now()); err == nil {
		return nil
	}
	if _, statErr := os.Stat(text); statErr != nil && !driver.IsURL(text) && !transfer.IsFolder(text) {
		return fmt.Errorf("%w, or name an archive that exists, or a folder with a / at its end", err)
	}
	p.earlier = text
	return nil
}

func (p *exportPlan) complete(cl *commandLine, ids []string) error {
	s := &p.Selection
	for _, text := range ids {
		if name, ok := strings.CutPrefix(text, "@"); ok && name != "" {
			s.Names = append(s.Names, name)
			continue
		}
		id, err := parseID[turnlog.ContextID]("CONTEXT", text)
		if err != nil {
			return err
		}
		s.Contexts = append(s.Contexts, id)
	}
	series := transfer.IsFolder(p.earlier)
	if series {
		p.out = cmp.Or(p.out, p.earlier)
	}
	switch chosen := len(ids) > 0 || s.Query != ""; {
	case s.All && chosen:
		return usageErrorf("--all leaves no room for context ids or --query")
	case p.earlier != "" && chosen:
		return usageErrorf("an increment is of the whole store, and leaves no room for context ids or --query")
	case series && !transfer.SameFolder(p.out, p.earlier):
		return usageErrorf("--since FOLDER adds to that folder: leave out --out, or give --since one archive")
	case !series && cl.typed["full-every"]:
		return usageErrorf("--full-every goes with --since FOLDER")
	case p.earlier != "":
		s.All = true
	case !s.All && !chosen && s.Since.IsZero():
		return usageErrorf("say what to export: --all, context ids, --query or --since")
	}
	return nil
}

// age is a flag's value such as 12h or 7d.
type age time.Duration

func (a *age) String() string {
	if d := time.Duration(*a); d == 0 || d%day != 0 {
		return d.String()
	}
	return fmt.Sprintf("%dd", time.Duration(*a)/day)
}

func (a *age) Set(text string) error {
	d, err := time.ParseDuration(text)
	if count, ok := strings.CutSuffix(text, "d"); ok {
		var days uint64
		days, err = strconv.ParseUint(count, 10, 16)
		d = time.Duration(days) * day
	}
	if err != nil || d < 0 {
		return errors.New("use an age such as 12h or 7d")
	}
	*a = age(d)
	return nil
}
