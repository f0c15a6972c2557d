package config

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"
)

const (
	insideYamcs = "it only has a meaning inside Yamcs"
	noStreams   = "PDUs travel over UDP here; see listen and address"
	webInYamcs  = "it belongs to the web interface of Yamcs"
	ownListings = "listings are fetched on request, and read by a built-in parser"
)

// yamcsOptions are those that we ignore, with the reason. Some are in the source of Yamcs and not in its manual.
var yamcsOptions = map[string]string{
	"name":                             insideYamcs,
	"enabledAtStartup":                 insideYamcs,
	"archiveRetrievalLimit":            insideYamcs,
	"inStream":                         noStreams,
	"outStream":                        noStreams,
	"canChangePduSize":                 webInYamcs,
	"pduSizePredefinedValues":          webInYamcs,
	"canChangePduDelay":                webInYamcs,
	"pduDelayPredefinedValues":         webInYamcs,
	"fileListingServiceClassName":      ownListings,
	"fileListingServiceArgs":           ownListings,
	"fileListingParserClassName":       ownListings,
	"fileListingParserArgs":            ownListings,
	"automaticDirectoryListingReloads": ownListings,
	"queueConcurrentUploads":           "uploads past maxNumPendingUploads always wait their turn",
	"ackEofWhileSuspended":             insideYamcs,
}

// unwrap returns the options, out of however much of a Yamcs file was pasted around them. Those beside
// "services" or "args" count as if they were inside.
func (r *report) unwrap(root *yaml.Node) []field {
	if root == nil {
		return nil
	}
	whole := field{"the file", root.Line, root}
	var fields []field
	if root.Kind == yaml.SequenceNode {
		fields = r.service(whole)
	} else {
		fields = splice(r.fields(whole), "services", r.service)
	}
	fields = slices.DeleteFunc(splice(fields, "args", r.fields), func(f field) bool {
		if isJavaClass(f) {
			r.warn(f.line, "class is ignored: a Java class only has a meaning inside Yamcs")
		}
		return isJavaClass(f)
	})
	return firstOfEach(fields, r.repeated)
}

// splice replaces the fields of a name by what they hold.
func splice(fields []field, name string, open func(field) []field) []field {
	var all []field
	for _, f := range fields {
		if f.name == name {
			all = append(all, open(f)...)
		} else {
			all = append(all, f)
		}
	}
	return all
}

// isJavaClass tells the class of a service from our option of the same name.
func isJavaClass(f field) bool {
	return f.name == "class" && strings.HasSuffix(f.value.Value, "CfdpService")
}

// service returns the fields of the one CFDP service in a list.
func (r *report) service(list field) []field {
	items := r.items(list)
	var chosen []field
	var found []string
	for _, item := range items {
		fields := new(report).fields(item) // the mistakes of other services are not ours
		_, hasClass := find(fields, "class")
		if !slices.ContainsFunc(fields, isJavaClass) && (hasClass || len(items) > 1) {
			continue
		}
		name := "CfdpService"
		if f, named := find(fields, "name"); named {
			name = f.value.Value
		}
		chosen, found = r.fields(item), append(found, fmt.Sprintf("%s (line %d)", quote(name), item.line))
	}
	switch len(found) {
	case 0:
		r.fail(list.line, "no service in the list has the class org.yamcs.cfdp.CfdpService; paste the one that has")
	case 1:
		return chosen
	default:
		r.fail(list.line, "there are %d CFDP services, %s; give each a file of its own",
			len(found), strings.Join(found, ", "))
	}
	return nil
}
