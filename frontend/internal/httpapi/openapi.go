package httpapi

import (
	_ "embed"
	"fmt"
	"sync"

	"go.yaml.in/yaml/v3"
)

var (
	//go:embed openapi/paths.yaml
	openAPIPaths string
	//go:embed openapi/components.yaml
	openAPIComponents string
)

// The document is kept as YAML for its readers, and served as JSON for tools.
var openAPIDocument = sync.OnceValues(func() (document members, err error) {
	err = yaml.Unmarshal([]byte(openAPIPaths+openAPIComponents), &document)
	return document, err
})

func (a *api) getOpenAPI(x *exchange) error {
	document, err := openAPIDocument()
	if err != nil {
		return fmt.Errorf("read the OpenAPI document: %w", err)
	}
	return x.out.marshal(document)
}
