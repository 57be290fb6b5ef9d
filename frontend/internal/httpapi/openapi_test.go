package httpapi

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
)

func TestOpenAPIListsExactlyTheRoutes(t *testing.T) {
	t.Parallel()
	document := decode(t, newSite(t).get("/v1/openapi.json").is(http.StatusOK).body)
	var documented, served []string
	for path, operations := range lookUp(document, "paths") {
		for method := range lookUp(operations) {
			documented = append(documented, strings.ToUpper(method)+" "+path)
		}
	}
	for _, route := range Routes() {
		served = append(served, route.Method+" "+strings.ReplaceAll(route.Pattern, "...", ""))
	}
	slices.Sort(documented)
	slices.Sort(served)
	if !slices.Equal(documented, served) {
		t.Errorf("documented:\n%s\nserved:\n%s", strings.Join(documented, "\n"), strings.Join(served, "\n"))
	}
}

// lookUp follows keys, and references, to an object of the document.
func lookUp(node any, keys ...string) members {
	object, _ := node.(members)
	if ref, ok := object["$ref"].(string); ok {
		if object = lookUp(must(openAPIDocument()), strings.Split(ref, "/")[1:]...); object == nil {
			panic("the OpenAPI document lacks " + ref)
		}
	}
	if len(keys) == 0 {
		return object
	}
	return lookUp(object[keys[0]], keys[1:]...)
}

func list(node any) []any {
	if elements, ok := node.([]any); ok || node == nil {
		return elements
	}
	return []any{node}
}

var routeFinder = sync.OnceValue(func() *http.ServeMux {
	mux := http.NewServeMux()
	for _, route := range Routes() {
		mux.Handle(route.Method+" "+route.Pattern, http.NotFoundHandler())
	}
	return mux
})

// checkDocumented holds an exchange's parameters, status and reply to the document.
func checkDocumented(request *http.Request, r response) {
	r.t.Helper()
	_, pattern := routeFinder().Handler(request)
	method, path, routed := strings.Cut(strings.ReplaceAll(pattern, "...", ""), " ")
	if !routed {
		return
	}
	operation := lookUp(must(openAPIDocument()), "paths", path, strings.ToLower(method))
	for name := range request.URL.Query() {
		refused := strings.Contains(string(r.body), "unknown parameter")
		if !refused && !slices.ContainsFunc(list(operation["parameters"]), func(p any) bool { return lookUp(p)["name"] == name }) {
			r.t.Errorf("%s: the parameter %s is not documented", r.what, name)
		}
	}
	reply := lookUp(operation, "responses", strconv.Itoa(r.status))
	if reply == nil && r.status >= http.StatusBadRequest {
		reply = lookUp(operation, "responses", "default")
	}
	if reply == nil {
		r.t.Errorf("%s: the status %d is not documented", r.what, r.status)
	}
	if r.header.Get("Content-Type") == "application/json" {
		if problem := violation(lookUp(reply, "content", "application/json", "schema"), decode(r.t, r.body)); problem != "" {
			r.t.Errorf("%s: the reply departs from its schema: %s", r.what, problem)
		}
	}
}

// violation knows the part of JSON Schema that the document uses. It is stricter
// in one way: an object with listed properties may have no others.
func violation(schema members, value any) string {
	if options := list(schema["anyOf"]); options != nil {
		if !slices.ContainsFunc(options, func(option any) bool { return violation(lookUp(option), value) == "" }) {
			return "no alternative fits"
		}
	}
	if types := list(schema["type"]); types != nil && !slices.ContainsFunc(types, func(name any) bool { return hasType(value, name) }) {
		return fmt.Sprintf("%.40v is not of type %v", value, types)
	}
	if options := list(schema["enum"]); options != nil && !slices.Contains(options, value) {
		return fmt.Sprintf("%.40v is not one of %v", value, options)
	}
	elements, _ := value.([]any)
	for _, element := range elements {
		if problem := violation(lookUp(schema, "items"), element); problem != "" {
			return problem
		}
	}
	if object, ok := value.(members); ok && schema != nil {
		return objectViolation(schema, object)
	}
	return ""
}

func objectViolation(schema, object members) string {
	for _, name := range list(schema["required"]) {
		if _, ok := object[name.(string)]; !ok {
			return fmt.Sprintf("%s is missing", name)
		}
	}
	for name := range maps.Keys(object) {
		member := lookUp(schema, "additionalProperties")
		if schema["properties"] != nil {
			if member = lookUp(schema, "properties", name); member == nil {
				return name + " is not documented"
			}
		}
		if problem := violation(member, object[name]); problem != "" {
			return name + ": " + problem
		}
	}
	return ""
}

func hasType(value, name any) bool {
	switch value := value.(type) {
	case json.Number:
		return name == "number" || name == "integer" && !strings.ContainsAny(string(value), ".eE")
	case string:
		return name == "string"
	case bool:
		return name == "boolean"
	case []any:
		return name == "array"
	case members:
		return name == "object"
	default:
		return name == "null"
	}
}
