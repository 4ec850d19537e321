package datastore

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/psfpd/psfpd/internal/data/schema"
)

// Limits on the length of an XPath filter, and on the nesting depth of its brackets.
const (
	maxExpressionLength = 256 << 10
	maxNesting          = 64
)

const xpathName = `[\pL_][\pL\pN_.-]*`

var (
	xpathToken = regexp.MustCompile(`^(?:'[^']*'|"[^"]*"|\d+(?:\.\d*)?|\.\d+|` +
		xpathName + `(?::(?:\*|` + xpathName + `))?|\.\.|::|//|[<>!]=|[-+*/=<>|.,@()\[\]])`)
	nameStart   = regexp.MustCompile(`^[\pL_*]`)
	numberStart = regexp.MustCompile(`^\.?\d`)

	// xpathOperators lists the binary operators by increasing precedence.
	xpathOperators = [][]string{{"or"}, {"and"}, {"=", "!="}, {"<", "<=", ">", ">="}, {"+", "-"}, {"*", "div", "mod"}}
	nodeTypes      = map[string]nodeTest{
		"node": anyNode, "text": {text: true}, "comment": {}, "processing-instruction": {},
	}
)

// firstArithmetic is the first level of xpathOperators that gives numbers.
const firstArithmetic = 4

// ParseXPath returns the filter for the XPath 1.0 expression expr. namespaces resolves its
// prefixes. An undeclared prefix may be the name of a module or its own prefix, and a name
// without a prefix matches in any module.
func ParseXPath(expr string, namespaces map[string]string) (*Filter, error) {
	if len(expr) > maxExpressionLength {
		return nil, &Error{
			Tag: TagTooBig, Message: fmt.Sprintf("the XPath filter has more than %d octets", maxExpressionLength),
		}
	}
	p := xpathParser{subject: "the XPath filter", namespaces: namespaces}
	x := p.parseText(expr)
	if x.resultType != nodeSet {
		p.setError("must give a set of nodes")
	}
	if p.err != nil {
		return nil, p.err
	}
	f := &Filter{scope: new(scope), xpath: x}
	x.addToScope(f.scope)
	return f, nil
}

// xpathParser is a recursive descent parser. After an error it has no tokens left.
type xpathParser struct {
	// subject names the expression in error messages.
	subject    string
	namespaces map[string]string
	// isSchemaRule is true if the prefixes are those of a module's imports. They need no
	// resolution: no two siblings share a name, and an ambiguous identity is rejected unless
	// it has its module's own prefix.
	isSchemaRule bool

	tokens []string
	depth  int
	err    error
}

func (p *xpathParser) parseText(text string) *expression {
	p.splitTokens(text)
	x := p.parseBinary(0)
	p.expectToken("")
	return x
}

func (p *xpathParser) setError(format string, args ...any) {
	p.tokens = nil
	if p.err == nil {
		p.err = &Error{Tag: TagInvalidValue, Message: p.subject + " " + fmt.Sprintf(format, args...)}
	}
}

func (p *xpathParser) splitTokens(expr string) {
	for rest := strings.TrimSpace(expr); rest != ""; {
		token := xpathToken.FindString(rest)
		if token == "" {
			p.setError("cannot be read at %q", truncateText(rest))
			return
		}
		p.tokens, rest = append(p.tokens, token), strings.TrimSpace(rest[len(token):])
	}
}

// peekToken returns the token at lookahead i, or "" past the end.
func (p *xpathParser) peekToken(i int) string {
	if i >= len(p.tokens) {
		return ""
	}
	return p.tokens[i]
}

func (p *xpathParser) nextToken() string {
	token := p.peekToken(0)
	p.tokens = p.tokens[min(1, len(p.tokens)):]
	return token
}

func (p *xpathParser) acceptToken(token string) bool {
	return p.peekToken(0) == token && p.nextToken() == token
}

func (p *xpathParser) expectToken(token string) {
	switch {
	case p.acceptToken(token):
	case token == "":
		p.rejectToken("an operator")
	default:
		p.rejectToken(token)
	}
}

func (p *xpathParser) rejectToken(expected string) {
	if len(p.tokens) == 0 {
		p.setError("ends where %s should come", expected)
	} else {
		p.setError("has %s where %s should come", formatText(p.peekToken(0)), expected)
	}
}

// parseNested parses an expression inside brackets.
func (p *xpathParser) parseNested() *expression {
	p.depth++
	if p.depth > maxNesting {
		p.setError("nests deeper than %d levels", maxNesting)
	}
	x := p.parseBinary(0)
	p.depth--
	return x
}

func (p *xpathParser) parseBinary(level int) *expression {
	if level == len(xpathOperators) {
		return p.parseUnary()
	}
	x, resultType := p.parseBinary(level+1), booleanType
	if level >= firstArithmetic {
		resultType = numberType
	}
	for slices.Contains(xpathOperators[level], p.peekToken(0)) {
		operator := p.nextToken()
		x = &expression{resultType: resultType, operator: operator, args: []*expression{x, p.parseBinary(level + 1)}}
	}
	return x
}

func (p *xpathParser) parseUnary() *expression {
	signs := 0
	for p.acceptToken("-") {
		signs++
	}
	x := p.parsePath()
	if p.peekToken(0) == "|" {
		x = &expression{operator: "|", args: []*expression{p.requireNodeSet(x)}}
		for p.acceptToken("|") {
			x.args = append(x.args, p.requireNodeSet(p.parsePath()))
		}
	}
	for range signs {
		x = &expression{resultType: numberType, operator: "-", args: []*expression{x}}
	}
	return x
}

func (p *xpathParser) requireNodeSet(x *expression) *expression {
	if x.resultType != nodeSet {
		p.setError("has a value where a set of nodes is needed")
	}
	return x
}

func (p *xpathParser) parsePath() *expression {
	x := new(expression)
	switch primary := p.parsePrimary(); {
	case primary != nil && !slices.Contains([]string{"[", "/", "//"}, p.peekToken(0)):
		return primary
	case primary != nil:
		x.start, x.predicates = p.requireNodeSet(primary), p.parsePredicates()
	case p.peekToken(0) == "/" && !nameStart.MatchString(p.peekToken(1)) &&
		!slices.Contains([]string{".", "..", "@"}, p.peekToken(1)):
		p.nextToken()
		return &expression{absolute: true}
	case p.peekToken(0) == "/" || p.peekToken(0) == "//":
		x.absolute = true
	default:
		x.steps = append(x.steps, p.parseStep(false))
	}
	for p.peekToken(0) == "/" || p.peekToken(0) == "//" {
		x.steps = append(x.steps, p.parseStep(p.nextToken() == "//"))
	}
	return x
}

func (p *xpathParser) parsePredicates() (all []*expression) {
	for p.acceptToken("[") {
		all = append(all, p.parseNested())
		p.expectToken("]")
	}
	return all
}

func (p *xpathParser) parseStep(recursive bool) xpathStep {
	step := xpathStep{axis: "child", recursive: recursive}
	switch {
	case p.acceptToken("."):
		return xpathStep{axis: "self", test: anyNode, recursive: recursive}
	case p.acceptToken(".."):
		return xpathStep{axis: "parent", test: anyNode, recursive: recursive}
	case p.acceptToken("@"):
		step.axis = "attribute"
	case p.peekToken(1) == "::":
		step.axis = p.nextToken()
		p.nextToken()
		if !slices.Contains(xpathAxes, step.axis) {
			p.setError("names the axis %s, and there is none%s", formatText(step.axis),
				schema.FormatSuggestion(step.axis, xpathAxes))
		}
	}
	step.test = p.parseNodeTest()
	step.predicates = p.parsePredicates()
	return step
}

func (p *xpathParser) parseNodeTest() nodeTest {
	if !nameStart.MatchString(p.peekToken(0)) {
		p.rejectToken("a name")
	}
	name := p.nextToken()
	if test, ok := nodeTypes[name]; ok && p.acceptToken("(") {
		if name == "processing-instruction" && isLiteral(p.peekToken(0)) {
			p.nextToken()
		}
		p.expectToken(")")
		return test
	}
	test := nodeTest{elements: true}
	if prefix, local, prefixed := strings.Cut(name, ":"); prefixed {
		name = local
		if !p.isSchemaRule {
			test.namespace = p.resolvePrefix(prefix)
		}
		if !p.isSchemaRule && test.namespace == "" {
			p.setError("uses the prefix %s, which is not declared", formatText(prefix))
		}
	}
	test.name = strings.TrimPrefix(name, "*")
	return test
}

// resolvePrefix returns the namespace of prefix, or "".
func (p *xpathParser) resolvePrefix(prefix string) string {
	if space, ok := p.namespaces[prefix]; ok {
		return space
	}
	for _, m := range schema.Modules() {
		if m.Name == prefix || m.Prefix == prefix {
			return m.Namespace
		}
	}
	return ""
}

// resolveIdentity returns the identity that literal names, as "module:name", or "".
func (p *xpathParser) resolveIdentity(literal string) string {
	prefix, name, prefixed := strings.Cut(literal, ":")
	if !prefixed {
		name = literal
	}
	m := schema.ModuleByNamespace(p.resolvePrefix(prefix))
	if prefixed && m != nil && m.HasIdentity(name) {
		return m.Name + ":" + name
	}
	if !p.isSchemaRule {
		return ""
	}
	sameName := schema.FindIdentities(name)
	if len(sameName) == 1 {
		return sameName[0].Qualified
	}
	if prefixed && len(sameName) > 1 {
		p.setError("names %s, which several modules define", literal)
	}
	return ""
}

func isLiteral(token string) bool {
	return strings.HasPrefix(token, "'") || strings.HasPrefix(token, `"`)
}

// parsePrimary parses a primary expression. It returns nil if a location path comes next.
func (p *xpathParser) parsePrimary() *expression {
	token := p.peekToken(0)
	_, isNodeType := nodeTypes[token]
	switch {
	case p.acceptToken("("):
		x := p.parseNested()
		p.expectToken(")")
		return x
	case isLiteral(token):
		v := newString(p.nextToken()[1 : len(token)-1])
		v.identity = p.resolveIdentity(v.text)
		return &expression{resultType: stringType, constant: &v}
	case numberStart.MatchString(token):
		n, _ := strconv.ParseFloat(p.nextToken(), 64) // An overflow gives infinity.
		return &expression{resultType: numberType, constant: new(newNumber(n))}
	case p.peekToken(1) == "(" && nameStart.MatchString(token) && token != "*" && !isNodeType:
		return p.parseCall()
	}
	return nil
}

func (p *xpathParser) parseCall() *expression {
	name, functions := p.nextToken(), getXPathFunctions()
	i := slices.IndexFunc(functions, func(f *xpathFunction) bool { return f.name == name })
	if i < 0 {
		p.setError("calls %s(), which is not supported", formatText(name))
		return new(expression)
	}
	f := functions[i]
	x := &expression{resultType: f.result, function: f}
	p.nextToken()
	if !p.acceptToken(")") {
		for more := true; more; more = p.acceptToken(",") {
			x.args = append(x.args, p.parseNested())
		}
		p.expectToken(")")
	}
	if f.defaultsToContext && len(x.args) == 0 {
		// A path with no steps gives the context node.
		x.args = []*expression{{}}
	}
	if n := len(x.args); n < len(f.parameters)-f.optionalCount || n > len(f.parameters) && !f.variadic {
		p.setError("gives %s() %d arguments, and it takes %d", name, n, len(f.parameters))
		return x
	}
	for i, arg := range x.args {
		if f.parameterType(i) == nodeSet {
			p.requireNodeSet(arg)
		}
	}
	if strings.HasPrefix(name, "derived-from") && (x.args[1].constant == nil || x.args[1].constant.identity == "") {
		p.setError("must give %s() an identity with its prefix, in quotes", name)
	}
	return x
}
