package datastore

import (
	"math"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/psfpd/psfpd/internal/data/schema"
)

type xpathFunction struct {
	name   string
	result xpathType
	// Arguments are converted to the types in parameters. The last optionalCount may be
	// omitted. If variadic is set, the last may be repeated.
	parameters    []xpathType
	optionalCount int
	variadic      bool
	// defaultsToContext is true if the context node replaces an omitted argument.
	defaultsToContext bool
	apply             func(invocation) xpathValue
}

type invocation struct {
	evaluator
	xpathContext
	args []xpathValue
}

func (f *xpathFunction) parameterType(i int) xpathType {
	return f.parameters[min(i, len(f.parameters)-1)]
}

func (e evaluator) callFunction(x *expression, context xpathContext) xpathValue {
	if x.function.name == "count" {
		if count, ok := e.countEntries(x.args[0], context); ok {
			return newNumber(float64(count))
		}
	}
	args := make([]xpathValue, len(x.args))
	for i, arg := range x.args {
		args[i] = e.evaluate(arg, context)
		switch x.function.parameterType(i) {
		case stringType:
			args[i] = newString(e.toString(args[i]))
		case numberType:
			args[i] = newNumber(e.toNumber(args[i]))
		case booleanType:
			args[i] = newBoolean(args[i].toBoolean())
		}
	}
	return x.function.apply(invocation{e, context, args})
}

// getXPathFunctions returns the functions of XPath 1.0, section 4, and some of RFC 7950,
// section 10.
var getXPathFunctions = sync.OnceValue(func() []*xpathFunction {
	return slices.Concat(defineNodeFunctions(), defineStringFunctions(), defineBooleanAndNumberFunctions())
})

func defineFunction(name string, result xpathType, apply func(invocation) xpathValue, parameters ...xpathType) *xpathFunction {
	return &xpathFunction{name: name, result: result, parameters: parameters, apply: apply}
}

func (f *xpathFunction) withContextDefault() *xpathFunction {
	f.defaultsToContext = true
	return f
}

func defineNodeFunctions() []*xpathFunction {
	defineNameFunction := func(name string, of func(*schema.Node) string) *xpathFunction {
		return defineFunction(name, stringType, func(c invocation) xpathValue {
			if nodes := c.args[0].nodes; len(nodes) > 0 && nodes[0].isElement() {
				return newString(of(nodes[0].schema))
			}
			return newString("")
		}, nodeSet).withContextDefault()
	}
	defineDerivedFrom := func(name string, orSelf bool) *xpathFunction {
		return defineFunction(name, booleanType, func(c invocation) xpathValue {
			return newBoolean(slices.ContainsFunc(c.args[0].nodes, func(p *xpathNode) bool {
				i, base := p.identity(), c.args[1].identity
				return i != nil && (orSelf && i.Qualified == base || slices.Contains(i.Bases, base))
			}))
		}, nodeSet, anyType)
	}
	return []*xpathFunction{
		defineFunction("last", numberType, func(c invocation) xpathValue { return newNumber(float64(c.size)) }),
		defineFunction("position", numberType, func(c invocation) xpathValue { return newNumber(float64(c.position)) }),
		defineFunction("count", numberType, func(c invocation) xpathValue {
			return newNumber(float64(len(c.args[0].nodes)))
		}, nodeSet),
		defineFunction("id", nodeSet, func(invocation) xpathValue { return xpathValue{} }, anyType),
		defineFunction("current", nodeSet,
			func(c invocation) xpathValue { return xpathValue{nodes: []*xpathNode{c.current}} }),
		// Elements in replies have no prefix, so name() equals local-name().
		defineNameFunction("name", func(s *schema.Node) string { return s.Name }),
		defineNameFunction("local-name", func(s *schema.Node) string { return s.Name }),
		defineNameFunction("namespace-uri", func(s *schema.Node) string { return s.Module.Namespace }),
		defineDerivedFrom("derived-from", false),
		defineDerivedFrom("derived-from-or-self", true),
		defineFunction("sum", numberType, func(c invocation) xpathValue {
			var sum float64
			for _, p := range c.args[0].nodes {
				sum += c.toNumber(newString(p.stringValue(c.budget)))
			}
			return newNumber(sum)
		}, nodeSet),
	}
}

func returnFirstArgument(c invocation) xpathValue { return c.args[0] }

func defineStringFunctions() []*xpathFunction {
	defineBinary := func(name string, result xpathType, apply func(a, b string) xpathValue) *xpathFunction {
		return defineFunction(name, result, func(c invocation) xpathValue {
			return apply(c.args[0].text, c.args[1].text)
		}, stringType, stringType)
	}
	concat := defineFunction("concat", stringType, func(c invocation) xpathValue {
		var all strings.Builder
		for _, arg := range c.args {
			all.WriteString(arg.text)
		}
		return newString(all.String())
	}, stringType, stringType)
	concat.variadic = true
	part := defineFunction("substring", stringType, evaluateSubstring, stringType, numberType, numberType)
	part.optionalCount = 1
	return []*xpathFunction{
		concat, part,
		defineFunction("string", stringType, returnFirstArgument, stringType).withContextDefault(),
		defineFunction("translate", stringType, evaluateTranslate, stringType, stringType, stringType),
		defineBinary("starts-with", booleanType, func(a, b string) xpathValue {
			return newBoolean(strings.HasPrefix(a, b))
		}),
		defineBinary("contains", booleanType,
			func(a, b string) xpathValue { return newBoolean(strings.Contains(a, b)) }),
		defineBinary("substring-before", stringType, func(a, b string) xpathValue {
			return newString(a[:max(0, strings.Index(a, b))])
		}),
		defineBinary("substring-after", stringType, func(a, b string) xpathValue {
			_, after, _ := strings.Cut(a, b)
			return newString(after)
		}),
		defineFunction("string-length", numberType, func(c invocation) xpathValue {
			return newNumber(float64(utf8.RuneCountInString(c.args[0].text)))
		}, stringType).withContextDefault(),
		defineFunction("normalize-space", stringType, func(c invocation) xpathValue {
			words := strings.FieldsFunc(c.args[0].text, func(r rune) bool { return strings.ContainsRune(" \t\r\n", r) })
			return newString(strings.Join(words, " "))
		}, stringType).withContextDefault(),
	}
}

func evaluateSubstring(c invocation) xpathValue {
	from, to := roundHalfUp(c.args[1].number), math.Inf(1)
	if len(c.args) > 2 {
		to = from + roundHalfUp(c.args[2].number)
	}
	var position float64
	return newString(strings.Map(func(r rune) rune {
		position++
		if position >= from && position < to {
			return r
		}
		return -1
	}, c.args[0].text))
}

func evaluateTranslate(c invocation) xpathValue {
	mapping, to := map[rune]rune{}, []rune(c.args[2].text)
	for i, r := range slices.Backward([]rune(c.args[1].text)) {
		mapping[r] = -1
		if i < len(to) {
			mapping[r] = to[i]
		}
	}
	return newString(strings.Map(func(r rune) rune {
		if mapped, ok := mapping[r]; ok {
			return mapped
		}
		return r
	}, c.args[0].text))
}

// roundHalfUp rounds n to the nearest integer, and ties towards positive infinity, as XPath
// does.
func roundHalfUp(n float64) float64 { return math.Copysign(math.Floor(n+0.5), n) }

func defineBooleanAndNumberFunctions() []*xpathFunction {
	defineRounding := func(name string, apply func(float64) float64) *xpathFunction {
		return defineFunction(name, numberType, func(c invocation) xpathValue {
			return newNumber(apply(c.args[0].number))
		}, numberType)
	}
	newConstant := func(truth bool) func(invocation) xpathValue {
		return func(invocation) xpathValue { return newBoolean(truth) }
	}
	return []*xpathFunction{
		defineFunction("boolean", booleanType, returnFirstArgument, booleanType),
		defineFunction("not", booleanType, func(c invocation) xpathValue {
			return newBoolean(!c.args[0].boolean)
		}, booleanType),
		defineFunction("true", booleanType, newConstant(true)),
		defineFunction("false", booleanType, newConstant(false)),
		defineFunction("lang", booleanType, newConstant(false), stringType),
		defineFunction("number", numberType, returnFirstArgument, numberType).withContextDefault(),
		defineRounding("floor", math.Floor), defineRounding("ceiling", math.Ceil), defineRounding("round", roundHalfUp),
	}
}
