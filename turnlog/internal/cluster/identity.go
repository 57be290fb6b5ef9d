package cluster

import (
	"encoding/json"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/link"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// An identity is how other frontends know one.
type identity struct {
	id    model.InstanceID
	addr  string
	knows format.Level // First, unless it has announced more
}

// abilities is a message of its own, because the first release skips those that
// it does not know, but breaks on a longer hello or welcome.
func (who identity) abilities() link.Message {
	body, err := json.Marshal(who.knows)
	if err != nil {
		panic(err) // it holds a number and strings
	}
	return link.Message{Kind: link.KindAbilities, Body: body}
}

func (who *identity) hearAbilities(body []byte) error { return json.Unmarshal(body, &who.knows) }
