from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("meetings", "0002_cheap_polls"),
    ]

    operations = [
        migrations.AddField(
            model_name="meeting",
            name="imported_as",
            field=models.CharField(
                blank=True, db_default="", default="", editable=False, max_length=64
            ),
        ),
    ]
