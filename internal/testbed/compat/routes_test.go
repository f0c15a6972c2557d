package compat

import (
	"fmt"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
)

// routesAndSchemas reads the API's description, which tests in internal/control/web and internal/testbed/e2e hold equal
// to the server.
func routesAndSchemas(t *testing.T) (lines []string) {
	doc, err := openapi3.NewLoader().LoadFromFile("../../control/api/openapi.yaml")
	must(t, err)
	for url, item := range doc.Paths.Map() {
		for method, operation := range item.Operations() {
			route := method + " " + url
			lines = append(lines, route)
			for _, p := range slices.Concat(item.Parameters, operation.Parameters) {
				lines = append(lines, schemaLines(p.Value.Schema,
					fmt.Sprintf("%s %s %s", route, p.Value.In, p.Value.Name))...)
			}
			if body := operation.RequestBody; body != nil {
				lines = append(lines, contentLines(body.Value.Content, route+" takes")...)
			}
			for status, response := range operation.Responses.Map() {
				lines = append(lines, contentLines(response.Value.Content, route+" answers "+status)...)
			}
		}
	}
	for name, schema := range doc.Components.Schemas {
		lines = append(lines, schemaLines(schema, name)...)
	}
	return lines
}

func contentLines(content openapi3.Content, at string) (lines []string) {
	for kind, media := range content {
		lines = append(lines, schemaLines(media.Schema, at+" "+kind)...)
	}
	return lines
}

// schemaLines gives a schema's type, its choices and its fields. One that has a name is only named.
func schemaLines(ref *openapi3.SchemaRef, at string) (lines []string) {
	if ref == nil {
		return []string{at}
	}
	if ref.Ref != "" {
		return []string{at + " is " + path.Base(ref.Ref)}
	}
	schema := ref.Value
	if kinds := schema.Type.Slice(); len(kinds) > 0 {
		lines = append(lines, at+" is "+strings.Join(kinds, " or "))
	}
	for _, choice := range schema.Enum {
		lines = append(lines, fmt.Sprintf("%s may be %q", at, fmt.Sprint(choice)))
	}
	for _, part := range slices.Concat(schema.AllOf, schema.OneOf, schema.AnyOf) {
		lines = append(lines, schemaLines(part, at)...)
	}
	for name, property := range schema.Properties {
		lines = append(lines, schemaLines(property, at+" ."+name)...)
	}
	if schema.Items != nil {
		lines = append(lines, schemaLines(schema.Items, at+"[]")...)
	}
	return lines
}
