package web

import (
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/api"
)

// Real answers are checked against the description in internal/testbed/e2e.
func TestDescriptionHasExactlyTheRoutesAndFields(t *testing.T) {
	doc, err := openapi3.NewLoader().LoadFromFile("../api/openapi.yaml")
	if err != nil {
		t.Fatal(err)
	}
	if err := doc.Validate(t.Context()); err != nil {
		t.Fatal(err)
	}
	same := func(what string, described, actual []string) {
		slices.Sort(described)
		slices.Sort(actual)
		if !slices.Equal(described, actual) {
			t.Errorf("%s: described %q, and there are %q", what, described, actual)
		}
	}
	var described []string
	for path, item := range doc.Paths.Map() {
		for method := range item.Operations() {
			described = append(described, method+" "+path)
		}
	}
	same("routes", described, slices.Collect(maps.Keys(routes(api.New(nil, nil, control.About{}), noTotals))))
	for name, kind := range map[string]reflect.Type{
		"Server": reflect.TypeFor[control.About](), "Options": reflect.TypeFor[control.Options](),
		"Submission": reflect.TypeFor[control.Submission](), "File": reflect.TypeFor[control.File](),
		"Entry": reflect.TypeFor[control.Entry](), "Transfer": reflect.TypeFor[control.Transfer](),
		"Receipt": reflect.TypeFor[control.Receipt](), "Live": reflect.TypeFor[control.Live](),
		"LiveTransfer": reflect.TypeFor[control.LiveTransfer](), "Machine": reflect.TypeFor[control.Machine](),
		"Transaction":       reflect.TypeFor[ccsds.Transaction](),
		"FilestoreResponse": reflect.TypeFor[ccsds.FilestoreResponse](),
	} {
		schema := doc.Components.Schemas[name].Value
		properties := slices.Collect(maps.Keys(schema.Properties))
		for _, part := range schema.AllOf {
			properties = slices.AppendSeq(properties, maps.Keys(part.Value.Properties))
		}
		var fields []string
		for _, field := range reflect.VisibleFields(kind) {
			if key, _, _ := strings.Cut(field.Tag.Get("json"), ","); key != "" && key != "-" {
				fields = append(fields, key)
			}
		}
		same(name, properties, fields)
	}
}
