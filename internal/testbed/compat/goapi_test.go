package compat

import (
	"fmt"
	"go/types"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// exportedNames has a line for each name, field and method that another module can use.
func exportedNames(t *testing.T) (lines []string) {
	public := func(path string) bool {
		return !strings.HasPrefix(path, "/internal/") && !strings.HasPrefix(path, "/cmd/")
	}
	var wire *types.Package
	for _, p := range checkPackages(t, func(path string) bool { return public(path) || path == "/internal/wire" }) {
		if p.Name() == "wire" {
			wire = p.Package
			continue
		}
		for _, name := range p.Scope().Names() {
			if object := p.Scope().Lookup(name); object.Exported() {
				for _, line := range describeObject(object) {
					lines = append(lines, p.Name()+"."+name+line)
				}
			}
		}
	}
	return withWireTypes(lines, wire)
}

var wireType = regexp.MustCompile(`internal/wire\.(\w+)`)

// withWireTypes adds the messages that public signatures lead to. A program cannot name them, but it can use their
// fields.
func withWireTypes(lines []string, wire *types.Package) []string {
	seen := map[string]bool{}
	for i := 0; i < len(lines); i++ {
		for _, match := range wireType.FindAllStringSubmatch(lines[i], -1) {
			object := wire.Scope().Lookup(match[1])
			if seen[match[0]] || types.IsInterface(object.Type()) {
				continue
			}
			seen[match[0]] = true
			for _, line := range describeObject(object) {
				lines = append(lines, match[0]+line)
			}
		}
	}
	return lines
}

func describeObject(object types.Object) []string {
	switch object := object.(type) {
	case *types.Const:
		return []string{fmt.Sprintf(" const %s = %s", spell(object.Type()), object.Val().ExactString())}
	case *types.Var:
		return []string{" var " + spell(object.Type())}
	case *types.TypeName:
		return describeType(object.Type())
	}
	return []string{" " + spell(object.Type())}
}

func describeType(t types.Type) (lines []string) {
	switch shape := t.Underlying().(type) {
	case *types.Interface:
		// It takes one line, since a further method would break whoever implements it.
		var methods []string
		for method := range shape.Methods() {
			methods = append(methods, method.Name()+strings.TrimPrefix(spell(method.Type()), "func"))
		}
		return []string{" type interface{" + strings.Join(methods, "; ") + "}"}
	case *types.Struct:
		lines = append(describeFields(shape), " type struct")
		// One with hidden fields is a handle, which programs hold by its pointer.
		if types.Comparable(t) && !slices.ContainsFunc(slices.Collect(shape.Fields()),
			func(f *types.Var) bool { return !f.Exported() }) {
			lines = append(lines, " is comparable")
		}
	default:
		lines = []string{" type " + spell(shape)}
	}
	// A value's methods are listed for the pointer too, so that moving one to the value is an addition.
	for receiver, set := range map[string]types.Type{"value": t, "pointer": types.NewPointer(t)} {
		for method := range types.NewMethodSet(set).Methods() {
			if method.Obj().Exported() {
				lines = append(lines, fmt.Sprintf(".%s %s method %s", method.Obj().Name(), receiver,
					spell(method.Type())))
			}
		}
	}
	return lines
}

func describeFields(s *types.Struct) (lines []string) {
	for i := range s.NumFields() {
		field := s.Field(i)
		inner, isStruct := field.Type().Underlying().(*types.Struct)
		if !field.Exported() {
			if field.Embedded() && isStruct {
				lines = append(lines, describeFields(inner)...)
			}
			continue
		}
		line := fmt.Sprintf(".%s field %s", field.Name(), spell(field.Type()))
		if field.Embedded() {
			line += " embedded"
		}
		if tag, tagged := reflect.StructTag(s.Tag(i)).Lookup("json"); tagged {
			line += " json:" + tag
		}
		lines = append(lines, line)
	}
	return lines
}

// spell marks a type of an internal package as one, so that it stands out when it gets into a signature.
func spell(t types.Type) string {
	return types.TypeString(withoutNames(t), func(p *types.Package) string {
		if strings.Contains(p.Path(), "/internal/") {
			return "internal/" + p.Name()
		}
		return p.Name()
	})
}

// withoutNames drops the names of a function's parameters and results, which are free to change.
func withoutNames(t types.Type) types.Type {
	f, isFunc := t.(*types.Signature)
	if !isFunc {
		return t
	}
	unnamed := func(tuple *types.Tuple) *types.Tuple {
		var all []*types.Var
		for v := range tuple.Variables() {
			all = append(all, types.NewParam(0, nil, "", withoutNames(v.Type())))
		}
		return types.NewTuple(all...)
	}
	return types.NewSignatureType(nil, nil, nil, unnamed(f.Params()), unnamed(f.Results()), f.Variadic())
}
