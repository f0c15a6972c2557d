package compat

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/constant"
	"go/types"
	"path"
	"reflect"
	"strings"
	"testing"
)

// eventFields has a line for each field of each --json event that the programs' source builds.
// An event whose name is not a constant there is listed as "*".
func eventFields(t *testing.T) (lines []string) {
	for _, p := range checkPackages(t, func(path string) bool { return printedBy(path) != "" }) {
		program := printedBy(strings.TrimPrefix(p.Path(), module))
		for expression, found := range p.info.Types {
			literal, isLiteral := expression.(*ast.CompositeLit)
			if isLiteral && isEvent(found.Type) {
				for _, field := range jsonFields(found.Type, "") {
					lines = append(lines, fmt.Sprintf("%s %s %s", program, p.eventName(literal), field))
				}
			}
		}
	}
	return lines
}

// printedBy returns the program that prints a package's events, "cli" for both, or nothing if it is part of neither.
func printedBy(pkg string) string {
	switch {
	case pkg == "/internal/ccsds/command", pkg == "/internal/cli/servercli":
		return "cfdpsrv"
	case pkg == "/internal/cli", strings.HasPrefix(pkg, "/cmd/"):
		return path.Base(pkg)
	}
	return ""
}

// isEvent relies on every event having its name as its first field.
func isEvent(t types.Type) bool {
	s, isStruct := t.Underlying().(*types.Struct)
	if !isStruct || s.NumFields() == 0 {
		return false
	}
	return reflect.StructTag(s.Tag(0)).Get("json") == "event" || s.Field(0).Embedded() && isEvent(s.Field(0).Type())
}

func (p checkedPackage) eventName(value ast.Expr) string {
	if name := p.info.Types[value].Value; name != nil {
		return constant.StringVal(name)
	}
	literal, isLiteral := value.(*ast.CompositeLit)
	if !isLiteral {
		return "*"
	}
	first := p.info.TypeOf(literal).Underlying().(*types.Struct).Field(0).Name()
	for _, element := range literal.Elts {
		if keyed, isKeyed := element.(*ast.KeyValueExpr); !isKeyed {
			return p.eventName(element)
		} else if keyed.Key.(*ast.Ident).Name == first {
			return p.eventName(keyed.Value)
		}
	}
	return "*"
}

// jsonFields gives the path and the JSON type of each value within a type, as encoding/json would write it.
func jsonFields(t types.Type, at string) (lines []string) {
	if types.NewMethodSet(t).Lookup(nil, "MarshalText") != nil {
		return []string{at + " string"}
	}
	switch shape := t.Underlying().(type) {
	case *types.Pointer:
		return jsonFields(shape.Elem(), at)
	case *types.Map:
		return jsonFields(shape.Elem(), at+"{}")
	case *types.Slice:
		if types.Identical(shape.Elem(), types.Typ[types.Byte]) {
			return []string{at + " base64"}
		}
		return jsonFields(shape.Elem(), at+"[]")
	case *types.Struct:
		for i := range shape.NumFields() {
			field := shape.Field(i)
			switch name, _, _ := strings.Cut(reflect.StructTag(shape.Tag(i)).Get("json"), ","); {
			case name == "" && field.Embedded():
				lines = append(lines, jsonFields(field.Type(), at)...)
			case name != "-" && field.Exported():
				lines = append(lines, jsonFields(field.Type(), at+"."+cmp.Or(name, field.Name()))...)
			}
		}
		return lines
	case *types.Basic:
		if shape.Info()&types.IsInteger != 0 {
			return []string{at + " integer"}
		}
	}
	return []string{at + " " + t.Underlying().String()}
}
