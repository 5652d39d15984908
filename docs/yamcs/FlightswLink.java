import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import java.io.DataInputStream;
import java.io.IOException;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.util.HexFormat;
import javax.crypto.Mac;
import javax.crypto.spec.SecretKeySpec;
import org.yamcs.Spec;
import org.yamcs.cmdhistory.CommandHistoryPublisher.AckStatus;
import org.yamcs.commanding.PreparedCommand;
import org.yamcs.tctm.AbstractThreadedTcDataLink;

/** Signs each command with the run's key, sends it, and puts the answer in the command history. */
public class FlightswLink extends AbstractThreadedTcDataLink {
    private static final int HEADER_BYTES = 6, SIGNATURE_BYTES = 32;
    private static final int ACCEPTED_AT = 17, TEXT_AT = 20; // in an Acknowledgement's fields
    private long serial;

    @Override
    public Spec getSpec() {
        Spec spec = getDefaultSpec();
        spec.addOption("keyFile", Spec.OptionType.STRING).withRequired(true);
        return spec;
    }

    @Override
    protected void uplinkCommand(PreparedCommand command) {
        try {
            // Read each time, since every start and resume has a new key and port.
            String file = Files.readString(Path.of(config.getString("keyFile")));
            JsonObject run = JsonParser.parseString(file).getAsJsonObject();
            byte[] packet = signed(command.getBinary(), run.get("key").getAsString());
            try (Socket link = new Socket(run.get("address").getAsString(), run.get("port").getAsInt())) {
                link.setSoTimeout(60_000);
                link.getOutputStream().write(packet);
                dataOut(1, packet.length);
                ackCommand(command.getCommandId());
                publishAnswer(command, new DataInputStream(link.getInputStream()));
            }
        } catch (IOException | GeneralSecurityException | RuntimeException error) {
            commandHistoryPublisher.commandFailed(
                    command.getCommandId(), getCurrentTime(), "No answer from the run: " + error);
        }
    }

    private byte[] signed(byte[] unsigned, String key) throws GeneralSecurityException {
        byte[] packet = unsigned.clone();
        serial = Math.max(serial + 1, 1000 * System.currentTimeMillis());
        ByteBuffer.wrap(packet).putLong(HEADER_BYTES, serial);
        Mac mac = Mac.getInstance("HmacSHA256");
        mac.init(new SecretKeySpec(HexFormat.of().parseHex(key), "HmacSHA256"));
        mac.update(packet, 0, packet.length - SIGNATURE_BYTES);
        mac.doFinal(packet, packet.length - SIGNATURE_BYTES);
        return packet;
    }

    private void publishAnswer(PreparedCommand command, DataInputStream in) throws IOException {
        in.readInt();
        byte[] fields = new byte[in.readUnsignedShort() + 1];
        in.readFully(fields);
        String text = new String(fields, TEXT_AT, fields.length - TEXT_AT - 2, StandardCharsets.UTF_8);
        AckStatus status = fields[ACCEPTED_AT] != 0 ? AckStatus.OK : AckStatus.NOK;
        for (String name : new String[] {"Acknowledge_Flightsw", "CommandComplete"}) {
            commandHistoryPublisher.publishAck(command.getCommandId(), name, getCurrentTime(), status, text);
        }
    }

    @Override
    protected void startUp() {}

    @Override
    protected void shutDown() {}

    @Override
    protected Status connectionStatus() {
        return Files.isReadable(Path.of(config.getString("keyFile"))) ? Status.OK : Status.UNAVAIL;
    }
}
