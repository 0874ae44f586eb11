<?xml version="1.0" encoding="UTF-8"?>
<!-- A phone that rings for half a second, and then talks until it is hung up. It logs each step. -->
<scenario name="callee">
  <recv request="INVITE" rrs="true">
    <action><log message="[call_id] rang"/></action>
  </recv>
  <send><![CDATA[
    SIP/2.0 180 Ringing
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
  <pause milliseconds="500"/>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_Record-Route:]
    [last_From:]
    [last_To:];tag=[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:phone@[local_ip]:[local_port]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [auto_media_port] RTP/AVP 0
  ]]></send>
  <recv request="ACK">
    <action><exec rtp_stream="voice.ulaw,-1,0"/></action>
  </recv>

  <recv request="BYE">
    <action><log message="[call_id] hung-up [timestamp]"/></action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
</scenario>
