package xmltok

// The two namespaces that XML itself reserves.
const (
	XMLNS = "http://www.w3.org/2000/xmlns/"
	XML   = "http://www.w3.org/XML/1998/namespace"
)

type binding struct {
	prefix, namespace string
	// shadowed is the index of the outer binding of the same prefix, or -1.
	shadowed int
}

// Lookup returns the namespace of a prefix, or the default one for "". Right
// after an element has ended, its own declarations still count, so that a
// prefix in its text can be resolved.
func (d *Decoder) Lookup(prefix string) (string, bool) {
	if i, ok := d.bindingByPrefix[prefix]; ok {
		return d.bindings[i].namespace, true
	}
	if prefix == "xml" {
		return XML, true
	}
	return "", false
}

// Namespaces returns the namespaces in scope, by prefix.
func (d *Decoder) Namespaces() map[string]string {
	all := make(map[string]string, len(d.bindingByPrefix))
	for prefix, i := range d.bindingByPrefix {
		all[prefix] = d.bindings[i].namespace
	}
	return all
}

func (d *Decoder) bindPrefix(prefix, namespace string) {
	switch {
	case prefix == "xmlns" || namespace == XMLNS || (prefix == "xml") != (namespace == XML):
		d.setError("the prefixes xml and xmlns and their namespaces are reserved")
		return
	case prefix != "" && namespace == "":
		d.setError("the prefix %s is declared with no namespace", truncateText([]byte(prefix)))
		return
	case prefix == "":
		d.defaultNamespace = namespace
	}
	shadowed, ok := d.bindingByPrefix[prefix]
	if !ok {
		shadowed = -1
	}
	d.bindingByPrefix[prefix] = len(d.bindings)
	d.bindings = append(d.bindings, binding{prefix, namespace, shadowed})
	d.activeBindingCount = len(d.bindings)
}

// unbindPrefixes drops the bindings of the element that has ended.
func (d *Decoder) unbindPrefixes() {
	for i := len(d.bindings) - 1; i >= d.activeBindingCount; i-- {
		if b := d.bindings[i]; b.shadowed < 0 {
			delete(d.bindingByPrefix, b.prefix)
		} else {
			d.bindingByPrefix[b.prefix] = b.shadowed
		}
	}
	d.bindings = d.bindings[:d.activeBindingCount]
	d.defaultNamespace, _ = d.Lookup("")
}
