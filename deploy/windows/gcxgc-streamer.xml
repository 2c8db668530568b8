<!-- For WinSW 2. Keep it beside WinSW's program, renamed to gcxgc-streamer.exe. -->
<service>
  <id>gcxgc-streamer</id>
  <name>gcxgc-streamer</name>
  <description>Real-time processing and QC for GCxGC</description>
  <executable>%BASE%\venv\Scripts\python.exe</executable>
  <arguments>-m streamer serve --out "%BASE%\results" --config "%BASE%\config.toml"</arguments>
  <env name="NUMBA_CACHE_DIR" value="%BASE%\cache\numba"/>
  <env name="MPLCONFIGDIR" value="%BASE%\cache\matplotlib"/>
  <env name="PYTHONUTF8" value="1"/>
  <!-- The acquisition software comes first. -->
  <priority>belownormal</priority>
  <startmode>Automatic</startmode>
  <delayedAutoStart>true</delayedAutoStart>
  <onfailure action="restart" delay="10 sec"/>
  <stopparentprocessfirst>true</stopparentprocessfirst>
  <stoptimeout>60 sec</stoptimeout>
  <logpath>%BASE%\logs</logpath>
  <log mode="roll-by-size">
    <sizeThreshold>10240</sizeThreshold>
    <keepFiles>8</keepFiles>
  </log>
</service>
