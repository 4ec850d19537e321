package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"reflect"
	"strconv"
	"strings"
)

// declarations holds the names that ygot generated for types, fields and enumeration values.
type declarations struct {
	// structs holds each struct's fields by the names of their YANG nodes.
	structs map[string]map[string]field
	enums   map[string][]enumValue
}

// field is a field of a generated struct.
type field struct {
	name string
	// element is its type without any pointer, slice or map, and key a map's key.
	element, key string
	pointer      bool
}

// enumValue is a value of an enumerated type. The name of an identity is
// "module:name".
type enumValue struct {
	name, number string
}

// readDeclarations reads the source that ygot has written.
func readDeclarations(source []byte) (*declarations, error) {
	file, err := parser.ParseFile(token.NewFileSet(), "structs.go", source, parser.SkipObjectResolution)
	if err != nil {
		return nil, err
	}
	d := &declarations{structs: map[string]map[string]field{}, enums: map[string][]enumValue{}}
	for n := range ast.Preorder(file) {
		switch spec := n.(type) {
		case *ast.TypeSpec:
			if s, ok := spec.Type.(*ast.StructType); ok {
				d.structs[spec.Name.Name] = readFields(s)
			}
		case *ast.ValueSpec:
			if spec.Names[0].Name == "ΛEnum" {
				d.readEnums(spec.Values[0])
			}
		}
	}
	return d, nil
}

func readFields(s *ast.StructType) map[string]field {
	fields := map[string]field{}
	for _, declared := range s.Fields.List {
		if declared.Tag == nil {
			continue
		}
		f, goType := field{name: declared.Names[0].Name}, declared.Type
		switch t := goType.(type) {
		case *ast.MapType:
			f.key, goType = types.ExprString(t.Key), t.Value
		case *ast.ArrayType:
			goType = t.Elt
		}
		f.element, f.pointer = strings.CutPrefix(types.ExprString(goType), "*")
		fields[reflect.StructTag(unquoteLiteral(declared.Tag)).Get("path")] = f
	}
	return fields
}

// readEnums reads a literal such as {"E_Type": {1: {Name: "a", DefiningModule: "m"}}}.
func (d *declarations) readEnums(literal ast.Expr) {
	for _, enum := range listKeyValues(literal) {
		goType := unquoteLiteral(enum.Key)
		for _, value := range listKeyValues(enum.Value) {
			parts := listKeyValues(value.Value)
			name := unquoteLiteral(parts[0].Value)
			if len(parts) > 1 {
				name = unquoteLiteral(parts[1].Value) + ":" + name
			}
			d.enums[goType] = append(d.enums[goType], enumValue{name, types.ExprString(value.Key)})
		}
	}
}

func listKeyValues(literal ast.Expr) (all []*ast.KeyValueExpr) {
	for _, element := range literal.(*ast.CompositeLit).Elts {
		all = append(all, element.(*ast.KeyValueExpr))
	}
	return all
}

func unquoteLiteral(literal ast.Expr) string {
	text, _ := strconv.Unquote(literal.(*ast.BasicLit).Value) // The parser has checked it.
	return text
}
