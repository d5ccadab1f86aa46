import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import java.util.HexFormat;
import java.util.Map;
import org.apache.kafka.connect.data.SchemaAndValue;
import org.apache.kafka.connect.json.JsonConverter;

/** Reads each line of hex as a sink connector would, and prints what a source would send of it. */
public class Reconvert {
    public static void main(String[] arguments) throws Exception {
        JsonConverter converter = new JsonConverter();
        converter.configure(Map.of("schemas.enable", "true"), false);
        PrintStream out = new PrintStream(System.out, true, StandardCharsets.UTF_8);
        BufferedReader lines = new BufferedReader(new InputStreamReader(System.in));
        for (String line = lines.readLine(); line != null; line = lines.readLine()) {
            try {
                SchemaAndValue data = converter.toConnectData("t", HexFormat.of().parseHex(line));
                byte[] again = converter.fromConnectData("t", data.schema(), data.value());
                out.println(">" + new String(again, StandardCharsets.UTF_8));
            } catch (RuntimeException error) {
                out.println(">" + error);
            }
        }
    }
}
