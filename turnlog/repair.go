package turnlog

import (
	"context"

	"github.com/cxstore/cxstore/cache"
	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/repair"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
)

const repairCacheBytes = 64 << 20

// A RepairPlan says what is wrong with a store's manifest and log, and what is lost.
type RepairPlan = repair.Plan

// PlanRepair reads a store on which no frontend runs, and passes a plan to decide.
// It changes nothing unless that calls the plan's Apply.
func PlanRepair(ctx context.Context, b bucket.Bucket, decide func(*RepairPlan) error) error {
	c, err := cache.New(repairCacheBytes)
	if err != nil {
		return err
	}
	defer c.Close()
	tables := storage.Tables(b, c)
	plan, err := repair.New(ctx, tables, cas.NewStore(tables.Bucket, c))
	if err != nil {
		return err
	}
	return decide(plan)
}
