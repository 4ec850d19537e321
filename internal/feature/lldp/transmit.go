package lldp

import (
	"bytes"
	"net"
	"time"
)

// transmitter is the transmit state machine of a port and its timers (802.1AB, 9.2.8 and 9.2.10).
type transmitter struct {
	// advertised is the content of the last LLDPDU, or nil while the port does not
	// transmit. lastFrame is its encoding.
	advertised *systemInfo
	lastFrame  []byte
	// nextTransmitTime is when the next LLDPDU is due, and reinitTime ends the reinit-delay.
	nextTransmitTime, reinitTime time.Time
	// fastCount is txFast: the number of LLDPDUs that remain at the fast interval.
	fastCount uint32
	// usedCredit decreases by one each second after creditTime.
	usedCredit uint32
	creditTime time.Time
	// isThrottled is true while an LLDPDU waits for credit.
	isThrottled bool
}

// startFastTransmission makes an LLDPDU due at now, as for a new neighbour.
func (t *transmitter) startFastTransmission(config *portConfig, now time.Time) {
	if t.fastCount == 0 {
		t.fastCount = config.FastCount
	}
	t.nextTransmitTime = now
}

// takeDueFrame returns the frame that a port whose link is up sends at now, or nil.
// isComplete is false if a TLV did not fit.
func (t *transmitter) takeDueFrame(config *portConfig, source net.HardwareAddr, now time.Time) (frame []byte, isComplete bool) {
	t.isThrottled = false
	if t.advertised != nil && (!config.Transmit || t.advertised.Chassis != config.Advertised.Chassis) {
		// A change of chassis ID has no reinit-delay.
		if !config.Transmit {
			t.reinitTime = now.Add(toDuration(config.ReinitDelay))
		}
		return t.takeShutdownFrame(source), true
	}
	if !config.Transmit || now.Before(t.reinitTime) {
		return nil, true
	}
	if t.advertised == nil {
		t.startFastTransmission(config, now)
	}
	for t.usedCredit > 0 && now.Sub(t.creditTime) >= time.Second {
		t.usedCredit, t.creditTime = t.usedCredit-1, t.creditTime.Add(time.Second)
	}
	frame, isComplete = config.Advertised.encodeFrame(source)
	if bytes.Equal(frame, t.lastFrame) && now.Before(t.nextTransmitTime) {
		return nil, true
	}
	if t.isThrottled = t.usedCredit >= config.MaxCredit; t.isThrottled {
		return nil, true
	}
	if t.usedCredit == 0 {
		t.creditTime = now
	}
	t.usedCredit++
	t.advertised, t.lastFrame = &config.Advertised, frame
	t.fastCount -= min(t.fastCount, 1)
	t.nextTransmitTime = now.Add(toDuration(config.Interval))
	if t.fastCount > 0 {
		t.nextTransmitTime = now.Add(toDuration(config.FastInterval))
	}
	return frame, isComplete
}

// getTransmitDeadline returns, after takeDueFrame, when the next frame may be due. It
// returns the zero time if the port does not transmit.
func (t *transmitter) getTransmitDeadline(config *portConfig, now time.Time) time.Time {
	switch {
	case !config.Transmit:
		return time.Time{}
	case t.isThrottled:
		return t.creditTime.Add(time.Second)
	case now.Before(t.reinitTime):
		return t.reinitTime
	case t.advertised == nil:
		return now
	}
	return t.nextTransmitTime
}

// takeShutdownFrame stops transmission, and returns the shutdown frame if one is needed.
func (t *transmitter) takeShutdownFrame(source net.HardwareAddr) []byte {
	if t.advertised == nil {
		return nil
	}
	frame, _ := (&systemInfo{Chassis: t.advertised.Chassis, Port: t.advertised.Port}).encodeFrame(source)
	t.stopTransmission()
	return frame
}

func (t *transmitter) stopTransmission() { t.advertised, t.lastFrame, t.fastCount = nil, nil, 0 }
