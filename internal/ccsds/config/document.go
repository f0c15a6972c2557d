package config

import (
	"errors"
	"io"
	"slices"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v4"
)

// The limits hold with every alias written out.
const (
	maxNodes         = 200_000
	maxDepth         = 64
	maxExpandedBytes = 8 * maxFileBytes
)

// document returns the file's one YAML value, or nil if it is empty or cannot be read.
func (r *report) document(text string) *yaml.Node {
	text = r.normalize(text)
	if len(r.mistakes) > 0 {
		return nil
	}
	var root *yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			return root
		case err != nil:
			r.failSyntax(err)
			return nil
		case len(document.Content) == 0 || isNull(document.Content[0]):
			continue
		case root != nil:
			r.fail(document.Line, "a second YAML document starts here; remove the --- between them")
			return nil
		}
		root = document.Content[0]
		if left := (budget{maxNodes, maxExpandedBytes}); !left.spend(root, 0) {
			r.fail(0, "with its aliases written out, it is over the limit of %d values, %d levels or %d bytes; "+
				"simplify it", maxNodes, maxDepth, maxExpandedBytes)
			return nil
		}
	}
}

// normalize removes the invisible blanks that an editor or a web page leaves, and refuses tabs where YAML does.
func (r *report) normalize(text string) string {
	lines := strings.Split(strings.ReplaceAll(text, "\u00a0", " "), "\n")
	for i, line := range lines {
		line = strings.TrimRightFunc(line, unicode.IsSpace)
		content := strings.TrimLeft(line, " \t")
		if strings.HasPrefix(content, "#") {
			line = content
		} else if strings.Contains(line[:len(line)-len(content)], "\t") {
			r.fail(i+1, "it is indented with a tab, which YAML forbids; use spaces here and below")
			break
		}
		lines[i] = line
	}
	return strings.Join(lines, "\n")
}

func (r *report) failSyntax(err error) {
	failure, ok := errors.AsType[*yaml.LoadError](err)
	switch {
	case !ok:
		r.fail(0, "not valid YAML: %v", err)
	case failure.ContextMark.Line > 0 && failure.ContextMark.Line != failure.Mark.Line:
		r.fail(failure.Mark.Line, "not valid YAML: %s; check the indentation, colons and quotes from line %d on",
			failure.Message, failure.ContextMark.Line)
	default:
		r.fail(failure.Mark.Line, "not valid YAML: %s; check the indentation, colons and quotes", failure.Message)
	}
}

// budget is how much of the limits is left.
type budget struct{ nodes, bytes int }

// spend reports whether a value is small enough to walk. One that contains itself is not.
func (b *budget) spend(node *yaml.Node, depth int) bool {
	node = follow(node)
	b.nodes, b.bytes = b.nodes-1, b.bytes-len(node.Value)
	return b.nodes >= 0 && b.bytes >= 0 && depth <= maxDepth &&
		!slices.ContainsFunc(node.Content, func(child *yaml.Node) bool { return !b.spend(child, depth+1) })
}

func follow(node *yaml.Node) *yaml.Node {
	if node.Alias != nil {
		return node.Alias
	}
	return node
}

func isNull(node *yaml.Node) bool {
	return node.Kind == yaml.ScalarNode && node.ShortTag() == "!!null"
}

// field is a value, with the name and the line that a message about it gives.
type field struct {
	name  string
	line  int
	value *yaml.Node // never an alias
}

func find(fields []field, name string) (field, bool) {
	if i := slices.IndexFunc(fields, func(f field) bool { return f.name == name }); i >= 0 {
		return fields[i], true
	}
	return field{}, false
}

// items returns the items of a list.
func (r *report) items(list field) []field {
	if list.value.Kind != yaml.SequenceNode {
		if !isNull(list.value) {
			r.check(list, list.want(`a list, in brackets or with "- " before each item`))
		}
		return nil
	}
	var items []field
	for _, item := range list.value.Content {
		items = append(items, field{list.name, item.Line, follow(item)})
	}
	return items
}

// fields returns the entries of a map, and then those that "<<" adds to it.
func (r *report) fields(of field) []field {
	if of.value.Kind != yaml.MappingNode {
		if !isNull(of.value) {
			r.check(of, of.want(`lines of the form "name: value"`))
		}
		return nil
	}
	var own, merged []field
	for pair := range slices.Chunk(of.value.Content, 2) {
		key := follow(pair[0])
		f := field{key.Value, pair[0].Line, follow(pair[1])}
		switch {
		case key.Kind != yaml.ScalarNode:
			r.fail(f.line, "want a name before the colon")
		case f.name != "<<":
			own = append(own, f)
		case f.value.Kind == yaml.SequenceNode:
			for _, item := range r.items(f) {
				merged = append(merged, r.fields(item)...)
			}
		default:
			merged = append(merged, r.fields(f)...)
		}
	}
	return firstOfEach(append(firstOfEach(own, r.repeated), merged...), func(_, _ field) {})
}

func firstOfEach(fields []field, dropped func(first, again field)) []field {
	seen := map[string]field{}
	return slices.DeleteFunc(fields, func(f field) bool {
		first, again := seen[f.name]
		if again {
			dropped(first, f)
		} else {
			seen[f.name] = f
		}
		return again
	})
}

func (r *report) repeated(a, b field) {
	r.fail(max(a.line, b.line), "%s is also given on line %d; keep one", quote(a.name), min(a.line, b.line))
}
