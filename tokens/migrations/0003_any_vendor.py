from django.db import migrations, models

import keys.plumbing.keyring
import tokens.models.live_action


class Migration(migrations.Migration):
    dependencies = [
        ("tokens", "0002_live_control"),
    ]

    operations = [
        migrations.AlterModelOptions(
            name="liveaction",
            options={
                "ordering": ("-pk",),
                "verbose_name": "delivery to calls",
                "verbose_name_plural": "deliveries to calls",
            },
        ),
        # The database's default is for stored rows, and for workers that are not yet upgraded.
        migrations.SeparateDatabaseAndState(
            database_operations=[
                migrations.AddField(
                    model_name="liveaction",
                    name="format",
                    field=models.CharField(db_default="livekit", max_length=30),
                )
            ],
            state_operations=[
                migrations.AddField(
                    model_name="liveaction",
                    name="format",
                    field=models.CharField(
                        default=tokens.models.live_action.first_controlled_format, max_length=30
                    ),
                )
            ],
        ),
        migrations.AddField(
            model_name="provider",
            name="secret_settings",
            field=keys.plumbing.keyring.CiphertextField(
                blank=True, db_default="", default="", editable=False
            ),
        ),
        migrations.AddField(
            model_name="provider",
            name="settings",
            field=models.JSONField(
                blank=True,
                db_default=models.Value({}, models.JSONField()),
                default=dict,
                editable=False,
            ),
        ),
        migrations.AlterField(
            model_name="provider",
            name="url",
            field=models.CharField(
                blank=True,
                help_text="Handed to clients with each token, such as wss://media.example.com.",
                max_length=500,
                verbose_name="server URL",
            ),
        ),
    ]
