package streamlist

import (
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

// quantityPattern matches a number, an optional divisor and an optional unit.
var quantityPattern = regexp.MustCompile(`^([-+−]?)([\d.,][\d.,'’ _]*?)([eE][-+]?\d\d?)?(?: ?/ ?([1-9]\d{0,11}))? ?(\pL*)$`)

// interpretation is one possible value of a number.
type interpretation struct {
	value *big.Rat
	// decimalMark is the decimal mark that value assumes, or 0 for either.
	decimalMark byte
}

// parseQuantity returns the possible values of cell, and its unit. There are two if one point
// or comma precedes three digits: 1.500 is 1500 in many locales.
func parseQuantity(cell string) (all []interpretation, unit string) {
	const maxLength = 64
	parts := quantityPattern.FindStringSubmatch(cell)
	if parts == nil || len(cell) > maxLength {
		return nil, ""
	}
	sign, digits, exponent, divisor := strings.Replace(parts[1], "−", "-", 1), parts[2], parts[3], parts[4]
	for _, decimalMark := range []byte{'.', ','} {
		plain, ok := normalizeDigits(digits, decimalMark)
		value, isNumber := new(big.Rat).SetString(sign + plain + exponent)
		if !ok || !isNumber {
			continue
		}
		if by, err := strconv.ParseInt(divisor, 10, 64); err == nil {
			value.Quo(value, big.NewRat(by, 1))
		}
		if !strings.ContainsAny(digits, ".,") {
			return []interpretation{{value, 0}}, parts[5]
		}
		all = append(all, interpretation{value, decimalMark})
	}
	return all, parts[5]
}

var groupedDigits = regexp.MustCompile(`^(\d*|[1-9]\d{0,2}([.,'’ _]\d{3})+)$`)

// normalizeDigits returns digits without grouping and with a decimal point, if they are a
// valid number with decimalMark.
func normalizeDigits(digits string, decimalMark byte) (string, bool) {
	integerPart, fraction, _ := strings.Cut(digits, string(decimalMark))
	if !groupedDigits.MatchString(integerPart) || strings.Trim(fraction, "0123456789") != "" ||
		integerPart+fraction == "" {
		return "", false
	}
	integerPart = strings.Map(func(r rune) rune {
		if r < '0' || r > '9' {
			return -1
		}
		return r
	}, integerPart)
	return "0" + integerPart + "." + fraction + "0", true
}

// selectInterpretation returns the element of all that matches the file's decimalMark, which
// is 0 if unknown.
func selectInterpretation(all []interpretation, decimalMark byte, cell string) (*big.Rat, error) {
	for _, r := range all {
		if len(all) == 1 || r.decimalMark == decimalMark {
			return r.value, nil
		}
	}
	first, _ := all[0].value.Float64()
	second, _ := all[1].value.Float64()
	return nil, fmt.Errorf("%s could be %v or %v; write it with no separator of thousands, "+
		"and not with exactly three decimals", quoteCell(cell), first, second)
}

// approximatePeriod returns the simplest fraction within a tolerance of seconds. A spreadsheet
// saves 1/3 as 0.333333333333333, which must not drift against 1/3.
func approximatePeriod(seconds *big.Rat) (Period, bool) {
	fits := func(n *big.Int) bool { return n.IsUint64() && n.Uint64() <= math.MaxUint32 }
	tolerance := new(big.Rat).Mul(seconds, big.NewRat(1, 1e13))
	// The convergents of its continued fraction are the best fractions of their size.
	p, pBefore, q, qBefore := big.NewInt(1), big.NewInt(0), big.NewInt(0), big.NewInt(1)
	a, b := new(big.Int).Set(seconds.Num()), new(big.Int).Set(seconds.Denom())
	exact := fits(a) && fits(b)
	for {
		term, rest := new(big.Int).QuoRem(a, b, new(big.Int))
		a, b = b, rest
		p, pBefore = pBefore.Add(pBefore, new(big.Int).Mul(term, p)), p
		q, qBefore = qBefore.Add(qBefore, new(big.Int).Mul(term, q)), q
		if !fits(p) || !fits(q) {
			return Period{}, false
		}
		deviation := new(big.Rat).Sub(new(big.Rat).SetFrac(p, q), seconds)
		if deviation.Sign() == 0 || !exact && deviation.Abs(deviation).Cmp(tolerance) <= 0 {
			return Period{uint32(p.Uint64()), uint32(q.Uint64())}, true
		}
	}
}

// quoteCell truncates and quotes cell for a message.
func quoteCell(cell string) string {
	const maxLength = 40
	if runes := []rune(cell); len(runes) > maxLength {
		cell = string(runes[:maxLength]) + "..."
	}
	return strconv.Quote(cell)
}
