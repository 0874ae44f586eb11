<?xml version="1.0" encoding="UTF-8"?>
<!-- A phone that calls, and talks until it is hung up. It logs each step. -->
<scenario name="caller">
  <send retrans="500"><![CDATA[
    INVITE sip:phone@[callee]:5062 SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    From: <sip:caller@[local_ip]>;tag=[pid]-[call_number]
    To: <sip:phone@[callee]>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:caller@[local_ip]:[local_port]>
    Max-Forwards: 70
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [auto_media_port] RTP/AVP 0
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="486" optional="true" next="busy">
    <action>
      <ereg regexp=".*" search_in="hdr" header="Reason:" assign_to="reason"/>
      <log message="[call_id] busy[$reason]"/>
    </action>
  </recv>
  <recv response="180" optional="true"/>
  <recv response="200" rrs="true">
    <action>
      <log message="[call_id] answered"/>
      <exec rtp_stream="voice.ulaw,-1,0"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    [routes]
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Max-Forwards: 70
    Content-Length: 0
  ]]></send>

  <recv request="BYE">
    <action><log message="[call_id] hung-up [timestamp]"/></action>
  </recv>
  <send next="end"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>

  <label id="busy"/>
  <send next="end"><![CDATA[
    ACK sip:phone@[callee]:5062 SIP/2.0
    [last_Via:]
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Max-Forwards: 70
    Content-Length: 0
  ]]></send>
  <label id="end"/>
</scenario>
