package hadooprpc

import (
	"encoding/binary"
	"fmt"
	"math"

	"herdfs/hadooprpc/internal/ipcpb"
)

// httpRefusal answers someone who mistook the RPC port for the web port.
const httpRefusal = "HTTP/1.1 404 Not Found\r\nContent-Type: text/plain\r\nConnection: close\r\n\r\n" +
	"This is a Hadoop IPC port, which does not speak HTTP.\r\n"

// readPreamble reads the bytes that open a connection. A good preamble gets no
// answer; a bad one is refused in whichever form its sender may understand.
func (c *serverConn) readPreamble() error {
	start, err := c.in.take(len(magic))
	if err != nil {
		return err
	}
	switch string(start) {
	case magic:
	case "GET ", "HEAD", "POST", "PUT ":
		c.refuse("an HTTP request on the RPC port", []byte(httpRefusal))
		return nil
	default:
		c.fail(&noCall, failf(fatalVersion, versionMismatchException, "not Hadoop IPC: the connection starts with %q, not %q", start, magic))
		return nil
	}

	// The version comes alone, as older preambles are shorter.
	version, err := c.in.take(1)
	if err != nil {
		return err
	}
	if version[0] != ipcVersion {
		c.refuseVersion(version[0])
		return nil
	}
	rest, err := c.in.take(2)
	if err != nil {
		return err
	}
	auth := rest[1]
	if auth != authNone && auth != authSASL {
		c.fail(&noCall, failf(fatalBadHeader, serverException, "unknown authentication protocol %d", auth))
	}
	c.needSASL = auth == authSASL
	return nil
}

func (c *serverConn) refuseVersion(version byte) {
	message := fmt.Sprintf("Server IPC version %d cannot communicate with client version %d", ipcVersion, version)
	if version > ipcVersion {
		c.fail(&noCall, &failure{code: fatalVersion, class: versionMismatchException, message: message})
		return
	}
	// Before protobuf, a reply was a call id, a status and two counted strings.
	// Both "no call" and "fatal" were -1.
	reply := binary.BigEndian.AppendUint64(nil, math.MaxUint64)
	for _, text := range []string{versionMismatchException, message} {
		reply = append(binary.BigEndian.AppendUint32(reply, uint32(len(text))), text...)
	}
	c.refuse(message, reply)
}

// control acts on a frame that is not a call. A ping or a good context must not
// be answered: a reply to an id that is not pending breaks Java's reader.
func (c *serverConn) control(h *callHeader, body []byte) *failure {
	switch h.id {
	case callIDPing:
		return nil
	case callIDSASL:
		return c.negotiate(h, body)
	case callIDContext:
		return c.readContext(body)
	default:
		return failf(fatalBadHeader, serverException, "unknown control call %d", h.id)
	}
}

// negotiate steers a client that opened with SASL to SIMPLE authentication.
// Java opens that way whenever its user holds a token, even with security off.
func (c *serverConn) negotiate(h *callHeader, body []byte) *failure {
	if !c.needSASL {
		return failf(fatalBadHeader, serverException, "a SASL message came outside a SASL exchange")
	}
	var step ipcpb.RpcSasl
	if err := parseBody(body, &step); err != nil {
		return failf(fatalBadRequest, serverException, "malformed SASL message: %v", err)
	}
	c.needSASL = false

	switch state := step.GetState(); {
	case state == ipcpb.RpcSasl_NEGOTIATE:
		// To succeed at once, with no mechanism offered, means SIMPLE.
		reply, err := appendSuccess(nil, h, &ipcpb.RpcSasl{State: ipcpb.RpcSasl_SUCCESS.Enum()})
		if err != nil {
			return failf(fatalUnknown, serverException, "cannot encode the SASL reply: %v", err)
		}
		c.out.send(reply)
		return nil
	case state != ipcpb.RpcSasl_INITIATE || len(step.GetAuths()) != 1:
		return failf(fatalUnauthorised, accessControlException, "unexpected SASL message %v", state)
	case step.GetAuths()[0].GetMethod() != "SIMPLE":
		return failf(fatalUnauthorised, accessControlException,
			"%.200q authentication is not supported. Available: [SIMPLE]", step.GetAuths()[0].GetMethod())
	default:
		return nil // the client chose SIMPLE, and expects no reply
	}
}

func (c *serverConn) readContext(body []byte) *failure {
	if c.user != "" {
		return failf(fatalBadHeader, serverException, "a second connection context came")
	}
	if c.needSASL {
		return failf(fatalBadHeader, serverException, "the connection context came before the SASL exchange")
	}
	var context ipcpb.IpcConnectionContext
	err := parseBody(body, &context)
	if err == nil {
		c.attributes, err = attached(&context)
	}
	if err != nil {
		return failf(fatalBadRequest, serverException, "malformed connection context: %v", err)
	}
	c.user, c.realUser = context.GetUserInfo().GetEffectiveUser(), context.GetUserInfo().GetRealUser()
	if c.user == "" {
		return failf(fatalUnauthorised, accessControlException, "the connection context names no user")
	}
	return nil
}
